"""Compiled loops that compare each pixel of a tile with the pixels round it.

Tiles are C-ordered float32, in steps. Rows are indexed from 0 upwards, with padding
in place of tests at their ends, so that the loops vectorise.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.compiled import kernel, subroutine
from napari_qwp.base.types import Floats, Mask

# Half a step: no area is smoother than its rounding.
MIN_ROUGHNESS = np.float32(0.5)
# Anything larger than 3×3 is more likely a part of the scene.
MAX_CLUSTER = 9
# A real spot is domed: this share of its own relief counts against its cliff.
DOME_WEIGHT = 0.5

# Python's own numbers would turn the sums into double precision.
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BESIDE = ((0, -1), (-1, 0), (0, 1), (1, 0))


def excess_and_roughness(tile: Floats) -> tuple[Floats, Floats]:
    """Return how far each pixel is above its prediction, and the usual miss nearby.

    Each direction predicts the pixel from the two beside it, and counts the more the
    better it predicts the pixels nearby, so that edges and thin lines score low.
    """
    padded = np.pad(tile, 1, mode="reflect")
    excess, total = np.zeros_like(tile), np.zeros_like(tile)
    others = _others(tile.shape)
    sizes = np.zeros_like(padded)
    for down, right in _DIRECTIONS:
        _add_direction(padded, down, right, others, sizes, excess, total)
    excess /= total
    np.divide(len(_DIRECTIONS), total, out=total)
    return excess, np.sqrt(total, out=total)


def peaks(tile: Floats) -> Mask:
    """Mark the pixels in the upper half of any hill narrower than five pixels."""
    floor = _window_max(tile, -_ONE)
    height = _window_max(floor, -_ONE)
    np.subtract(tile, height, out=height)
    highest = _window_max(height, _HALF)
    return np.asarray(height > highest)


def cliffs(
    tile: Floats, inside: Mask, firsts: Mask, least: Floats | None = None
) -> tuple[NDArray[np.intp], Floats]:
    """Score small groups of pixels by the least drop to the pixels round them.

    Optics give a real spot a slope, while a cluster of bad pixels has a cliff. Only
    the groups with a pixel in `firsts` are measured, and they are given up as soon
    as they drop by less than `least` is there.

    Returns
    -------
    places, scores
        The flat index of each pixel of a group with a cliff, and the group's score.
    """
    seeds = np.flatnonzero(inside & firsts)
    places = np.empty(MAX_CLUSTER * len(seeds), np.intp)
    scores = np.empty(len(places), np.float32)
    bars = np.zeros(len(seeds), np.float32) if least is None else least.take(seeds)
    count = _score_groups(tile, inside, seeds, bars, places, scores)
    return places[:count], scores[:count]


@kernel
def steps_up(tile: Floats, least: Floats) -> Mask:
    """Mark where a cluster may begin, and the tile's border.

    The pixel, and one of those after it, are `least` above the two before it.
    """
    height, width = tile.shape
    firsts = np.empty((height, width), np.bool_)
    for row in range(height):
        above, own = tile[max(row - 1, 0)], tile[row]
        below, bar, first = tile[min(row + 1, height - 1)], least[row], firsts[row]
        edge = row == 0
        first[0] = first[width - 1] = True
        for col in range(width - 2):
            after = max(own[col + 2], below[col], below[col + 1], below[col + 2])
            rise = min(own[col + 1], after) - max(own[col], above[col + 1])
            first[col + 1] = edge | (rise > bar[col + 1])
    return firsts


def patched(tile: Floats, holes: Mask) -> Floats:
    """Replace pixels with their nearest sound one."""
    if not holes.any():
        return tile
    filled = tile.copy()
    _spread(filled, holes * np.int32(tile.size), np.flatnonzero(holes))
    return filled


@lru_cache(maxsize=4)
def _others(shape: tuple[int, ...]) -> Floats:
    """Count the misses in each window, but for the three that involve its centre."""
    return np.asarray(np.maximum(_window_sum(np.ones(shape, np.float32)) - 3, 1))


@kernel
def _window_sum(values: Floats) -> Floats:
    """Add up the 5×5 pixels round each, as far as the tile goes.

    Unlike a running sum, this carries no rounding error on from a huge value.
    """
    height, width = values.shape
    sums = np.empty((height, width), np.float32)
    line = np.empty(width + 4, np.float32)
    for row in range(height):
        for col in range(width + 4):
            line[col] = 0
        for near in range(max(row - 2, 0), min(row + 3, height)):
            source = values[near]
            for col in range(width):
                line[col + 2] += source[col]
        for col in range(width):
            left = line[col] + line[col + 1]
            sums[row, col] = left + line[col + 2] + (line[col + 3] + line[col + 4])
    return sums


@kernel
def _window_max(values: Floats, factor: np.float32) -> Floats:
    """Return the highest of the 5×5 pixels round each, once they are multiplied."""
    height, width = values.shape
    highest = np.empty((height, width), np.float32)
    line = np.empty(width + 4, np.float32)
    line[0] = line[1] = line[width + 2] = line[width + 3] = -np.inf
    for row in range(height):
        a, b, c = values[max(row - 2, 0)], values[max(row - 1, 0)], values[row]
        d, e = values[min(row + 1, height - 1)], values[min(row + 2, height - 1)]
        for col in range(width):
            upper = max(factor * a[col], factor * b[col])
            line[col + 2] = max(
                upper, factor * c[col], factor * d[col], factor * e[col]
            )
        for col in range(width):
            left = max(line[col], line[col + 1])
            highest[row, col] = max(left, line[col + 2], line[col + 3], line[col + 4])
    return highest


@kernel
def _add_direction(
    padded: Floats,
    down: int,
    right: int,
    others: Floats,
    sizes: Floats,
    excess: Floats,
    total: Floats,
) -> None:
    """Add one direction's weighted misses to `excess`, and its weights to `total`."""
    height, width = excess.shape
    misses = np.empty((height, width), np.float32)
    for row in range(height):
        ahead = padded[row + 1 + down][1 + right :]
        behind = padded[row + 1 - down][1 - right :]
        own, size = padded[row + 1], sizes[row + 1]
        for col in range(width):
            miss = own[col + 1] - (ahead[col] + behind[col]) * _HALF
            misses[row, col] = miss
            size[col + 1] = abs(miss)
    sums = _window_sum(sizes)
    for row in range(height):
        ahead = sizes[row + 1 + down][1 + right :]
        behind = sizes[row + 1 - down][1 - right :]
        own, window = sizes[row + 1], sums[row + 1]
        for col in range(width):
            nearby = window[col + 1] - own[col + 1] - (ahead[col] + behind[col])
            terms = others[row, col]
            root = terms / (max(nearby, _ZERO) + MIN_ROUGHNESS * terms)
            weight = root * root
            excess[row, col] += weight * misses[row, col]
            total[row, col] += weight


@kernel
def _score_groups(
    tile: Floats,
    inside: Mask,
    firsts: NDArray[np.intp],
    bars: Floats,
    places: NDArray[np.intp],
    scores: Floats,
) -> int:
    """Gather the pixels that touch each first one, and score them if they are few."""
    height, width = tile.shape
    rows, cols = (
        np.empty(MAX_CLUSTER + 9, np.int64),
        np.empty(MAX_CLUSTER + 9, np.int64),
    )
    count = 0
    for seed in range(len(firsts)):
        first, bar = firsts[seed], max(bars[seed], _ONE)
        rows[0], cols[0] = first // width, first % width
        size, done, drop, lowest, highest = 1, 0, np.inf, np.inf, -np.inf
        while done < size <= MAX_CLUSTER and drop > bar:
            row, col = rows[done], cols[done]
            done += 1
            lowest, highest = min(lowest, tile[row, col]), max(highest, tile[row, col])
            for near in range(max(row - 1, 0), min(row + 2, height)):
                for beside in range(max(col - 1, 0), min(col + 2, width)):
                    new = inside[near, beside]
                    if not new and (near == row or beside == col):
                        drop = min(drop, tile[row, col] - tile[near, beside])
                    for member in range(size if new else 0):
                        new &= rows[member] != near or cols[member] != beside
                    if new:
                        rows[size], cols[size] = near, beside
                        size += 1
        # A drop of one step may be rounding.
        cliff = drop - DOME_WEIGHT * (highest - lowest) - 1
        if not 1 < size <= MAX_CLUSTER or drop <= bar or cliff <= 0:
            continue
        steps, pairs = 0.0, 0
        for member in range(size):
            more, others = _sound_steps(tile, inside, rows[member], cols[member])
            steps, pairs = steps + more, pairs + others
        for member in range(size if pairs else 0):
            places[count] = rows[member] * width + cols[member]
            scores[count] = cliff / (steps / pairs + MIN_ROUGHNESS)
            count += 1
    return count


@subroutine
def _sound_steps(tile: Floats, inside: Mask, row: int, col: int) -> tuple[float, int]:
    """Add up and count the steps from the sound ones of 5×5 pixels to their like."""
    height, width = tile.shape
    steps, pairs = 0.0, 0
    for near in range(max(row - 2, 0), min(row + 3, height)):
        for beside in range(max(col - 2, 0), min(col + 3, width)):
            if inside[near, beside]:
                continue
            for down, right in _BESIDE:
                far, aside = near + down, beside + right
                if 0 <= far < height and 0 <= aside < width:
                    sound = not inside[far, aside]
                    steps += sound * abs(tile[near, beside] - tile[far, aside])
                    pairs += sound
    return steps, pairs


@kernel
def _spread(
    tile: Floats, distances: NDArray[np.int32], holes: NDArray[np.intp]
) -> None:
    """Hand the nearest sound value on from hole to hole, forwards and then back."""
    height, width = tile.shape
    for turn in range(2 * len(holes)):
        hole = holes[min(turn, 2 * len(holes) - 1 - turn)]
        row, col = hole // width, hole % width
        for down, right in _BESIDE:
            near, beside = row + down, col + right
            within = 0 <= near < height and 0 <= beside < width
            if within and distances[near, beside] + 1 < distances[row, col]:
                distances[row, col] = distances[near, beside] + 1
                tile[row, col] = tile[near, beside]
