"""Hot and dead pixels in one plane. Dead pixels are the hot ones of the negative."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.base.types import Floats, Mask
from napari_qwp.defects.neighbours import both_sides, over_window
from napari_qwp.defects.values import faintest_step, in_steps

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
CLIFF_SHARE = 0.5
# A real spot is domed: this share of its own relief counts against its cliff.
DOME_WEIGHT = 0.5
# Half a grey level: no area is smoother than its rounding.
MIN_ROUGHNESS = 0.5
# Fewer pixels at the top value than this are no sign that it is a stuck one.
MIN_STUCK = 4
# The share of the threshold that is enough for pixels at the very top value.
STUCK_SHARE = 0.25
# Pixels within this many roughnesses of the top show how often the scene gets there.
NEAR_MISS = 0.5
# The side of the window in which near misses make a cluster at the top doubtful.
REACH = 11
# Pixels at the top must be this many times commoner than those near misses.
STUCK_EXCESS = 2

_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BESIDE = ((0, 1), (1, 0), (0, -1), (-1, 0))
_TOUCHING = np.ones((3, 3), bool)


def outliers(
    plane: NDArray[Any], sign: int, threshold: float, cancel: Cancel | None = None
) -> Mask:
    """Mark the pixels far above (sign 1) or below (sign -1) their surroundings."""
    mask = np.zeros(plane.shape, bool)
    finite = np.isfinite(plane)
    if not finite.any():
        return mask
    step = faintest_step(plane)
    extreme = np.max if sign > 0 else np.min
    top_value = extreme(plane, where=finite, initial=plane.flat[finite.argmax()])
    top = sign * float(in_steps(np.asarray(top_value), step))
    for row, col in product(*(range(0, length, TILE) for length in plane.shape)):
        check_cancel(cancel)
        up, left = min(row, MARGIN), min(col, MARGIN)
        area = np.s_[row - up : row + TILE + MARGIN, col - left : col + TILE + MARGIN]
        known = finite[area]
        if known.any():
            tile = _patched(sign * in_steps(plane[area], step), ~known)
            found = _hot_in_tile(tile, top, threshold) & known
            mask[row : row + TILE, col : col + TILE] = found[up:, left:][:TILE, :TILE]
    return mask


def _hot_in_tile(tile: Floats, top: float, threshold: float) -> Mask:
    found = np.zeros(tile.shape, bool)
    for _ in range(ROUNDS):
        excess, roughness = _excess_and_roughness(tile)
        score = excess / roughness
        # An outlier also gives its neighbours a score, of the other sign.
        strongest = abs(score) >= over_window(np.maximum, abs(score), 3)
        single = strongest & (abs(score) > threshold)
        floor = over_window(np.minimum, tile, WINDOW)
        height = tile - over_window(np.maximum, floor, WINDOW)
        peaks = height > over_window(np.maximum, height, WINDOW) / 2
        hot = single & (score > 0)
        hot |= _cliffs(tile, peaks) > CLIFF_SHARE * threshold
        hot |= _stuck(tile - top, excess, roughness, STUCK_SHARE * threshold)
        found |= hot
        if not (hot | single).any():
            break
        tile = _patched(tile, hot | single)
    return found


def _patched(tile: Floats, holes: Mask) -> Floats:
    """Replace pixels with their nearest sound one."""
    if not holes.any() or holes.all():
        return tile
    nearest = ndimage.distance_transform_edt(
        holes, return_distances=False, return_indices=True
    )
    return np.asarray(tile[tuple(nearest)])


def _window_sum(values: NDArray[Any]) -> NDArray[Any]:
    return over_window(np.add, values, WINDOW)


def _excess_and_roughness(tile: Floats) -> tuple[Floats, Floats]:
    """Return how far each pixel is above its prediction, and the usual miss nearby.

    Each direction predicts the pixel from the two beside it, and counts the more the
    better it predicts the pixels nearby, so that edges and thin lines score low.
    """
    padded = np.pad(tile, 1, mode="reflect")
    excess, total = np.zeros_like(tile), np.zeros_like(tile)
    # Three misses in a window involve the pixel itself, and are left out.
    others = np.maximum(_window_sum(np.ones(tile.shape, np.int8)) - 3, 1)
    for direction in _DIRECTIONS:
        miss = tile - both_sides(padded, *direction) / 2
        size = abs(miss)
        nearby = _window_sum(size) - size - both_sides(np.pad(size, 1), *direction)
        weight = 1 / (np.maximum(nearby, 0) / others + MIN_ROUGHNESS) ** 2
        excess += weight * miss
        total += weight
    return excess / total, np.sqrt(len(_DIRECTIONS) / total)


def _cliffs(tile: Floats, inside: Mask) -> Floats:
    """Score each small group of pixels by the least drop to the pixels round it.

    Optics give a real spot a slope, while a cluster of bad pixels has a cliff.
    """
    labels, count = ndimage.label(inside, _TOUCHING)
    places = rows, cols = np.nonzero(inside)
    members, heights = labels[places], tile[places]
    outside = np.pad(np.where(inside, -np.inf, tile), 1, constant_values=-np.inf)
    rim = np.max([outside[rows + 1 + row, cols + 1 + col] for row, col in _BESIDE], 0)
    drop = np.full(count + 1, np.inf)
    np.minimum.at(drop, members, heights - rim)
    highest, lowest = np.full(count + 1, -np.inf), np.full(count + 1, np.inf)
    np.maximum.at(highest, members, heights)
    np.minimum.at(lowest, members, heights)
    drop -= DOME_WEIGHT * np.maximum(highest - lowest, 0)

    steps, pairs = np.zeros_like(tile), np.zeros(tile.shape, np.uint8)
    for near, far in (np.s_[1:, :], np.s_[:-1, :]), (np.s_[:, 1:], np.s_[:, :-1]):
        sound = ~(inside[near] | inside[far])
        step = sound * abs(tile[near] - tile[far])
        for side in near, far:
            steps[side] += step
            pairs[side] += sound
    step_sum = np.bincount(members, _window_sum(steps)[places], count + 1)
    pair_sum = np.bincount(members, _window_sum(pairs)[places], count + 1)
    roughness = step_sum / np.maximum(pair_sum, 1) + MIN_ROUGHNESS

    size = np.bincount(members, minlength=count + 1)
    small = (size > 1) & (size <= MAX_CLUSTER) & (pair_sum > 0)
    # A drop of one grey level may be rounding.
    return np.asarray(np.where(small, (drop - 1) / roughness, 0)[labels])


def _stuck(tile: Floats, excess: Floats, roughness: Floats, min_score: float) -> Mask:
    """Mark pixels at the top value, zero, where they are too many to be the scene's.

    A scene that reaches the top by itself comes close to it more often still. So the
    lowest score is taken at which pixels at the top far outnumber such near misses.
    """
    at_top = tile == 0
    if np.count_nonzero(at_top) < MIN_STUCK:
        return np.zeros(tile.shape, bool)
    headroom = (excess - tile) / roughness
    alone = at_top & (over_window(np.add, at_top.view(np.uint8), 3) == 1)
    near_miss = ~at_top & (tile.round() >= -np.maximum(NEAR_MISS * roughness, 1))
    suspects = np.sort(headroom[alone & (headroom > min_score)])
    decoys = np.sort(headroom[near_miss])
    suspects_above = np.arange(len(suspects), 0, -1)
    decoys_above = len(decoys) - np.searchsorted(decoys, suspects)
    sure = suspects[suspects_above >= STUCK_EXCESS * decoys_above + MIN_STUCK]
    single = alone & (headroom >= sure.min(initial=np.inf))
    cliffs = _cliffs(tile, at_top)
    reached = near_miss | (at_top & ~alone & (cliffs <= NEAR_MISS))
    out_of_reach = ~over_window(np.logical_or, reached, REACH)
    clustered = cliffs > np.where(out_of_reach, NEAR_MISS, 2 * min_score)
    return np.asarray(single | clustered)
