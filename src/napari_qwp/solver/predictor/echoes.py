"""What lies in a speck's place where its surroundings occur again.

A linear predictor reaches a few pixels, and loses a lattice whose period is longer.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import widen
from napari_qwp.base.compiled import kernel
from napari_qwp.base.types import Floats, Mask
from napari_qwp.solver.predictor.autoregression import FLAT, Model, predict
from napari_qwp.transform.lanes import WIDTH, address, load, slide, store

# Matches are sought this far away, by the known pixels within RING of the speck's box.
DISTANCE, RING = 24, 3
# So many of the best are averaged, which thins their noise.
MATCHES = 8


def add_echoes(
    plane: Floats, missing: Mask, boxes: NDArray[np.intp], model: Model
) -> None:
    """Predict each filled speck again, as its echo and a departure from that."""
    margin = model.reach + model.span
    for top, bottom, left, right in boxes.tolist():
        box = slice(top, bottom), slice(left, right)
        window, holes = (
            plane[widen(box, margin + DISTANCE)],
            missing[widen(box, margin)].copy(),
        )
        lowest, highest = window.min(), window.max()
        if highest - lowest < FLAT:
            continue
        scaled = ((window - lowest) / (highest - lowest)).astype(np.float32)
        echo = _echo(scaled, holes, margin)
        rest = np.subtract(_trim(scaled, DISTANCE), echo, dtype=float)
        height, width = holes.shape
        predict(
            rest,
            holes,
            np.array([[margin, height - margin, margin, width - margin]]),
            model,
        )
        filled = _trim(rest + echo, margin) * (highest - lowest) + lowest
        np.copyto(plane[box], filled, where=missing[box])


def _trim(window: NDArray[Any], margin: int) -> NDArray[Any]:
    return window[margin:-margin, margin:-margin]


def _echo(window: Floats, holes: Mask, margin: int) -> Floats:
    """Return the mean of the best matches, weakened as far as it misses the ring."""
    rows, columns = np.nonzero(~_trim(holes, margin - RING))
    corner = (margin - RING + DISTANCE) * (window.shape[1] + 1)
    ring = corner + rows * window.shape[1] + columns
    costs = np.empty((2 * DISTANCE, 2 * DISTANCE), np.float32)
    _compare(window, ring, costs)
    # A speck's own first fill is no evidence.
    near = min(holes.shape) // 2 - margin
    costs[(slice(DISTANCE - near, DISTANCE + near + 1),) * 2] = np.inf
    inner = _trim(costs, 1)
    beside = np.minimum(
        np.minimum(costs[:-2, 1:-1], costs[2:, 1:-1]),
        np.minimum(costs[1:-1, :-2], costs[1:-1, 2:]),
    )
    downs, acrosses = np.nonzero((inner <= beside) & (inner < np.inf))
    found = inner[downs, acrosses].astype(float)
    best = np.argsort(found, kind="stable")[:MATCHES]
    weights = (found[best].clip(0) + 1e-9) ** -2
    echo, (height, width) = np.zeros_like(window), holes.shape
    for index, weight in zip(best, (weights / weights.sum()).tolist(), strict=True):
        match = window[downs[index] + 1 :, acrosses[index] + 1 :][:height, :width]
        _trim(echo, DISTANCE)[:] += weight * match
    own = window.take(ring)
    explained = 1 - (own - echo.take(ring)).var() / (own.var() + 1e-12)
    return np.asarray(max(float(explained), 0) ** 2 * _trim(echo, DISTANCE))


@kernel
def _compare(window: Floats, ring: NDArray[np.intp], costs: Floats) -> None:
    """Find the variance of the ring's difference from each shifted copy of it."""
    stride, start, share = window.shape[1], address(window), np.float32(1 / len(ring))
    for down in range(2 * DISTANCE):
        for across in range(0, 2 * DISTANCE, WIDTH):
            shifted = slide(start, (down - DISTANCE) * stride + across - DISTANCE)
            sums = squares = load(start, 0) * 0
            for place in ring:
                gap = load(slide(shifted, place), 0) - start[place]
                sums, squares = sums + gap, squares + gap * gap
            cost = (squares - sums * sums * share) * share
            store(slide(address(costs), down * 2 * DISTANCE + across), 0, cost)
