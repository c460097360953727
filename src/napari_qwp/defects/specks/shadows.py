"""Soft round shadows, sought as the hills of a plane's negative."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.draw import disk

from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.base.types import Floats
from napari_qwp.defects.slices import tiles
from napari_qwp.defects.specks.filters import (
    MARGIN,
    TILE,
    binned,
    highest_nearby,
    roughness,
)

Coordinates = tuple[NDArray[np.intp], ...]

# Each binning is searched for Gaussian hills of these widths, as deviations.
BINS, WIDTHS = (1, 2, 4, 8, 16), (1.5, 2.1)
# The bar holds a share of the light, and this many times the height of what is left of
# the scene, within this many widths.
LEAST_DEPTH, ROUGHNESS, AROUND_WIDTHS = 0.025, 4.6, 6
# This many widths from its top, and seen from this many sides, a round hill has fallen
# by at least this share of the mean.
FOOT, SIDES, ROUND_ENOUGH = 3, 12, 0.95
# A shadow is marked out to this many widths, where a tenth of its depth is left.
RADIUS = 2.2
# Lower scores are of no use at any threshold, and are many.
LEAST_SCORE = 0.5


class _Hill(NamedTuple):
    height: float
    score: float
    row: float
    col: float
    width: float

    def disc(self, widths: float, shape: tuple[int, ...]) -> Coordinates:
        centre = self.row, self.col
        return tuple(disk(centre, widths * self.width, shape=shape))


def shadow_scores(plane: Floats, cancel: Cancel | None) -> Floats:
    """Give a disc round each hill its score, at the width that fits it best."""
    kept: list[_Hill] = []
    owners = np.full(plane.shape, -1, np.int32)
    for hill in sorted(_hills(plane, cancel), reverse=True):
        check_cancel(cancel)
        # A hill shows again, but lower, at the next smaller width and all larger ones.
        owner = owners[round(hill.row), round(hill.col)]
        if owner >= 0 and hill.width > kept[owner].width / 1.5:
            kept[owner] = kept[owner]._replace(score=max(kept[owner].score, hill.score))
        else:
            owners[hill.disc(1, plane.shape)] = len(kept)
            kept.append(hill)
    scores = np.zeros_like(plane)
    for hill in kept:
        check_cancel(cancel)
        disc = hill.disc(RADIUS, plane.shape)
        scores[disc] = np.maximum(scores[disc], hill.score)
    return scores


def _hills(plane: Floats, cancel: Cancel | None) -> Iterator[_Hill]:
    """Yield each soft round hill, at every width at which it shows."""
    for side, width in product(BINS, WIDTHS):
        if min(plane.shape) < AROUND_WIDTHS * width * side:
            return
        small = binned(plane, side)
        for area, _, inner in tiles(small.shape, TILE, MARGIN, cancel):
            smooth = ndimage.gaussian_filter(small[area], width)
            heights = _hill_heights(smooth, width)
            [around] = roughness(heights, AROUND_WIDTHS * width)
            scores = heights / np.sqrt(LEAST_DEPTH**2 + ROUGHNESS**2 * around)
            is_top = np.zeros(smooth.shape, bool)
            is_top[inner] = (heights == highest_nearby(heights))[inner]
            tops = np.nonzero(is_top & (scores > LEAST_SCORE))
            scores = scores[tops] * _roundness(smooth, tops, FOOT * width)
            rows, cols = (
                np.minimum((part.start + places + 0.5) * side - 0.5, length - 1)
                for part, places, length in zip(area, tops, plane.shape, strict=True)
            )
            found = np.column_stack([heights[tops], scores, rows, cols])
            for height, score, row, col in found[scores > LEAST_SCORE]:
                yield _Hill(height, score, row, col, width * side)


def _roundness(plane: Floats, tops: Coordinates, foot: float) -> Floats:
    """Return 1 for each top that falls away alike on all sides, and less for others."""
    angles = np.arange(SIDES)[:, None] * 2 * np.pi / SIDES
    ring = [tops[0] + foot * np.sin(angles), tops[1] + foot * np.cos(angles)]
    falls = plane[tops] - ndimage.map_coordinates(plane, ring, order=1, mode="nearest")
    # Opposite sides are added, which takes out the slope of the ground.
    falls = falls[: SIDES // 2] + falls[SIDES // 2 :]
    usual = np.maximum(ROUND_ENOUGH * falls.mean(axis=0), 1e-9)
    return np.asarray((falls.min(axis=0) / usual).clip(0, 1))


def _hill_heights(plane: Floats, width: float) -> Floats:
    """Return the height of the Gaussian hill that, once smoothed, bends as the plane.

    The weaker of the two bends counts, so the streaks that a pan leaves have none.
    """
    smooth = np.pad(plane, 1, mode="edge")
    twice = 2 * smooth[1:-1, 1:-1]
    down = twice - smooth[:-2, 1:-1] - smooth[2:, 1:-1]
    across = twice - smooth[1:-1, :-2] - smooth[1:-1, 2:]
    twist = smooth[2:, 2:] + smooth[:-2, :-2] - smooth[2:, :-2] - smooth[:-2, 2:]
    mean, gap = (down + across) / 2, np.hypot((down - across) / 2, twist / 4)
    return np.asarray(4 * width**2 * (mean - np.copysign(gap, mean)))
