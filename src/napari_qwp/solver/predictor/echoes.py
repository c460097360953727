"""What lies in a speck's place where its surroundings occur again.

A linear predictor reaches a few pixels, and loses a lattice whose period is longer.
"""

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import widen
from napari_qwp.base.compiled import kernel, subroutine
from napari_qwp.base.types import Floats, Mask
from napari_qwp.solver.predictor.autoregression import FLAT, Model, predict
from napari_qwp.transform.lanes import WIDTH, address, load, slide, store

# Matches are sought this far away, by the known pixels within RING of the speck's box.
DISTANCE, RING = 24, 3
# So many of the best are averaged, which thins their noise.
MATCHES = 8
_TINY = 1e-9


def add_echoes(
    plane: Floats, missing: Mask, boxes: NDArray[np.intp], model: Model
) -> None:
    """Predict each filled speck again, as its echo and a departure from that."""
    margin = model.reach + model.span
    inner = np.s_[margin:-margin, margin:-margin]
    for top, bottom, left, right in boxes.tolist():
        box = slice(top, bottom), slice(left, right)
        near = widen(box, margin)
        window = plane[widen(near, DISTANCE)]
        lowest = window.min()
        if (span := window.max() - lowest) < FLAT:
            continue
        holes = missing[near].copy()
        echo = np.zeros(holes.shape)
        _find_echo(((window - lowest) / span).astype(np.float32), holes, margin, echo)
        echo *= span
        rest, (height, width) = plane[near] - echo, holes.shape
        sides = np.array([[margin, height - margin, margin, width - margin]])
        predict(rest, holes, sides, model)
        np.copyto(plane[box], rest[inner] + echo[inner], where=holes[inner])


@subroutine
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


@subroutine
def _best_shifts(
    costs: Floats, near: int, shifts: NDArray[np.intp], least: Floats
) -> None:
    """List the lowest local minima of the costs, in order, beyond a distance."""
    for k in range(DISTANCE - near, DISTANCE + near + 1):
        for n in range(DISTANCE - near, DISTANCE + near + 1):
            costs[k, n] = np.inf
    for k in range(1, 2 * DISTANCE - 1):
        for n in range(1, 2 * DISTANCE - 1):
            cost, rank = costs[k, n], MATCHES
            if cost > min(
                costs[k - 1, n], costs[k + 1, n], costs[k, n - 1], costs[k, n + 1]
            ):
                continue
            # The lists have one place to spare, for what drops out.
            while rank and cost < least[rank - 1]:
                least[rank], shifts[rank] = least[rank - 1], shifts[rank - 1]
                rank -= 1
            least[rank], shifts[rank] = cost, k * 2 * DISTANCE + n


@kernel
def _find_echo(window: Floats, holes: Mask, margin: int, echo: Floats) -> None:
    """Add up the best matches, weakened as far as their mean misses the ring."""
    (height, width), stride = holes.shape, window.shape[1]
    ring, count = np.empty(holes.size, np.intp), 0
    for k in range(margin - RING, height - margin + RING):
        for n in range(margin - RING, width - margin + RING):
            ring[count] = (k + DISTANCE) * stride + n + DISTANCE
            count += not holes[k, n]
    costs = np.empty((2 * DISTANCE, 2 * DISTANCE), np.float32)
    _compare(window, ring[:count], costs)
    shifts, least = np.zeros(MATCHES + 1, np.intp), np.full(MATCHES + 1, np.inf)
    # A speck's own first fill is no evidence.
    _best_shifts(costs, min(height, width) // 2 - margin, shifts, least)
    total = 0.0
    for match in range(MATCHES):
        weight = ((max(least[0], 0.0) + _TINY) / (max(least[match], 0.0) + _TINY)) ** 2
        total += weight
        for k in range(height):
            source = window[
                shifts[match] // (2 * DISTANCE) + k, shifts[match] % (2 * DISTANCE) :
            ]
            for n in range(width):
                echo[k, n] += weight * source[n]
    own = own_squares = gaps = gap_squares = 0.0
    for place in ring[:count]:
        k, n = place // stride, place % stride
        value = np.float64(window[k, n])
        gap = value - echo[k - DISTANCE, n - DISTANCE] / total
        own, own_squares = own + value, own_squares + value * value
        gaps, gap_squares = gaps + gap, gap_squares + gap * gap
    missed = (gap_squares - gaps * gaps / count) / (
        own_squares - own * own / count + _TINY
    )
    gain = max(1 - missed, 0.0) ** 2 / total
    for k in range(height):
        for n in range(width):
            echo[k, n] *= gain
