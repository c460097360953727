"""Hot and dead pixels in one plane. Dead pixels are the hot ones of the negative."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.defects.stacks import Cancel, Mask
from napari_qwp.defects.values import faintest_step
from napari_qwp.pipeline.cancel import check_cancel

Plane = NDArray[np.float64]

# In units of the local roughness; see `benchmarks/defects.py` for what it costs.
DEFAULT_THRESHOLD = 6.0
# Tiles bound the memory; the margin covers what two rounds of the rules look at.
TILE, MARGIN = 512, 12
# The side of the window that gives the local roughness.
WINDOW = 5
# Anything larger than 3×3 is more likely a part of the scene.
MAX_CLUSTER = 9
# The second round finds the defects that a stronger neighbour hid.
ROUNDS = 2
# The share of the threshold that a cluster's gap to its brightest neighbour must reach.
GAP_SHARE = 0.6
# Fewer pixels at the top value than this are no sign that it is a stuck one.
MIN_STUCK = 4
# A pixel at the top is stuck only if its surroundings are this many roughnesses lower.
MIN_HEADROOM = 1.0
# Pixels within this many roughnesses of the top show how often the scene gets there.
NEAR_MISS = 0.5
# Pixels at the top must be this many times commoner than those near misses.
STUCK_EXCESS = 2

_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_TOUCHING = np.ones((3, 3), bool)


def outliers(
    plane: NDArray[Any], sign: int, threshold: float, cancel: Cancel = None
) -> Mask:
    """Mark the pixels far above (sign 1) or below (sign -1) their surroundings."""
    mask = np.zeros(plane.shape, bool)
    finite = np.isfinite(plane)
    if not finite.any():
        return mask
    step = faintest_step(plane)
    extreme = np.max if sign > 0 else np.min
    top = sign * float(
        extreme(plane, where=finite, initial=plane.flat[finite.argmax()])
    )
    for row, col in product(*(range(0, length, TILE) for length in plane.shape)):
        check_cancel(cancel)
        up, left = min(row, MARGIN), min(col, MARGIN)
        area = np.s_[row - up : row + TILE + MARGIN, col - left : col + TILE + MARGIN]
        known = finite[area]
        if known.any():
            # In grey levels, and with the top value at zero.
            tile = (sign * plane[area].astype(float) - top) / step
            found = _hot_in_tile(_patched(tile, ~known), threshold) & known
            mask[row : row + TILE, col : col + TILE] = found[up:, left:][:TILE, :TILE]
    return mask


def _hot_in_tile(tile: Plane, threshold: float) -> Mask:
    found = np.zeros(tile.shape, bool)
    for _ in range(ROUNDS):
        score, excess, roughness = _single_scores(tile)
        single = (score > threshold) & (score >= ndimage.maximum_filter(abs(score), 3))
        new = single | _clusters(tile, threshold) | _stuck(tile, excess, roughness)
        found |= new
        # Defects of the other sign hide these as well.
        dark = (score < -threshold) & (-score >= ndimage.maximum_filter(abs(score), 3))
        if not (new | dark).any():
            break
        tile = _patched(tile, new | dark)
    return found


def _patched(tile: Plane, holes: Mask) -> Plane:
    """Replace pixels with their nearest sound one."""
    if not holes.any() or holes.all():
        return tile
    nearest = ndimage.distance_transform_edt(
        holes, return_distances=False, return_indices=True
    )
    return np.asarray(tile[tuple(nearest)])


def _shifted(padded: Plane, row: int, col: int) -> Plane:
    """View a plane that is padded by one pixel, moved by up to one pixel."""
    height, width = padded.shape
    return padded[1 + row : height - 1 + row, 1 + col : width - 1 + col]


def _single_scores(tile: Plane) -> tuple[Plane, Plane, Plane]:
    """Return each pixel's score, its excess over its neighbours, and their roughness.

    Each direction predicts the pixel from the two beside it, and counts the more the
    better it predicts the pixels nearby, so that edges and thin lines score low.
    """
    padded = np.pad(tile, 1, mode="reflect")
    excess, total = np.zeros_like(tile), np.zeros_like(tile)
    for row, col in _DIRECTIONS:
        miss = tile - (_shifted(padded, row, col) + _shifted(padded, -row, -col)) / 2
        size = np.pad(abs(miss), 1)
        own = abs(miss) + _shifted(size, row, col) + _shifted(size, -row, -col)
        others = _window_sum(abs(miss)) - own
        weight = (np.maximum(others, 0) / (WINDOW**2 - 3) + 0.5) ** -2
        excess += weight * miss
        total += weight
    excess /= total
    roughness = (total / len(_DIRECTIONS)) ** -0.5
    return excess / roughness, excess, roughness


def _window_sum(values: Plane) -> Plane:
    # Unlike a running mean, direct sums carry no rounding error on from a huge value.
    for axis in (0, 1):
        values = ndimage.correlate1d(values, np.ones(WINDOW), axis, mode="constant")
    return values


def _clusters(tile: Plane, threshold: float) -> Mask:
    """Mark small groups with a cliff all round; optics give a real spot a slope."""
    height = tile - ndimage.grey_opening(tile, WINDOW)
    inside = height > ndimage.maximum_filter(height, WINDOW) / 2
    labels, count = ndimage.label(inside, _TOUCHING)
    members = labels[inside]
    lowest, rim = np.full(count + 1, np.inf), np.full(count + 1, -np.inf)
    np.minimum.at(lowest, members, tile[inside])
    outside = np.where(inside, -np.inf, tile)
    np.maximum.at(rim, members, ndimage.maximum_filter(outside, 3)[inside])
    steps, pairs = np.zeros_like(tile), np.zeros_like(tile)
    for near, far in (np.s_[1:, :], np.s_[:-1, :]), (np.s_[:, 1:], np.s_[:, :-1]):
        sound = ~(inside[near] | inside[far])
        for side in near, far:
            steps[side] += sound * abs(tile[near] - tile[far])
            pairs[side] += sound
    step_sum = np.bincount(members, _window_sum(steps)[inside], count + 1)
    pair_sum = np.bincount(members, _window_sum(pairs)[inside], count + 1)
    roughness = step_sum / np.maximum(pair_sum, 1) + 0.5
    size = np.bincount(members, minlength=count + 1)
    cliff = lowest - rim > GAP_SHARE * threshold * roughness
    return np.asarray((cliff & (size > 1) & (size <= MAX_CLUSTER))[labels])


def _stuck(tile: Plane, excess: Plane, roughness: Plane) -> Mask:
    """Mark pixels at the top value, where they are too many to be the scene's."""
    at_top = tile == 0
    if np.count_nonzero(at_top) < MIN_STUCK:
        return np.zeros(tile.shape, bool)
    labels, _ = ndimage.label(at_top, _TOUCHING)
    suspect = at_top & (np.bincount(labels.ravel()) <= MAX_CLUSTER)[labels]
    _, excess, roughness = _single_scores(_patched(tile, suspect))
    headroom = (excess - _patched(tile, suspect)) / roughness
    near_miss = ~at_top & (tile >= -np.maximum(NEAR_MISS * roughness, 1.5))
    ranked = np.sort(headroom[suspect & (headroom > MIN_HEADROOM)])
    decoys = np.sort(headroom[near_miss])
    suspects_above = np.arange(len(ranked), 0, -1)
    decoys_above = len(decoys) - np.searchsorted(decoys, ranked)
    sure = ranked[suspects_above >= STUCK_EXCESS * decoys_above + MIN_STUCK]
    return suspect & (headroom >= sure.min(initial=np.inf))
