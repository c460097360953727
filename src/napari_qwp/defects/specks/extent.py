"""From the pixels that are surely damage to the whole of each speck.

This is hysteresis done on scores, so that it holds at every threshold.
"""

import numpy as np

from napari_qwp.base.cells import reduce_cells
from napari_qwp.base.types import Floats
from napari_qwp.defects.specks.filters import enlarged, highest_nearby, relief

# For each sign, 1 for bright and -1 for dark, the score of each pixel.
Scores = dict[int, Floats]

# A speck ends where its contrast is this share of the highest within a few pixels.
# A faint line of the scene that touches a strong speck is thus no part of it.
EDGE_SHARE, PEAK_REACH = 0.25, 4
# Blur and sharpening give damage a halo, from which a fill would bring it back. The
# pixels round it get a share of its score: its contrast over this many floors, up to
# a limit.
RIM_CONTRAST, RIM_KEPT = 8, 0.7


def extended(
    seeds: Floats, contrast: Floats, least: Floats, steps: int, kept: Floats | float
) -> Floats:
    """Spread scores over pixels of the `least` contrast; each step keeps a share."""
    edge = np.maximum(EDGE_SHARE * highest_nearby(contrast, PEAK_REACH), least)
    shares = (contrast > edge) * np.asarray(kept, np.float32)
    for _ in range(steps):
        seeds = np.maximum(seeds, shares * highest_nearby(seeds))
    return seeds


def unbinned(scores: Floats, side: int, plane: Floats, background: Floats) -> Floats:
    """Hand the scores of binned pixels to those of the plane that stand out there."""
    if side == 1:
        return scores
    peaks = highest_nearby(reduce_cells(np.maximum, plane, side) - background, 2)
    edge = enlarged(background + EDGE_SHARE * peaks, side, plane.shape)
    return (plane > edge) * enlarged(highest_nearby(scores), side, plane.shape)


def with_rims(scores: Scores, plane: Floats, floor: float) -> Floats:
    """Join the signs, and widen the marks by a pixel where their contrast is high."""
    joined = np.maximum.reduce(list(scores.values()))
    kept = np.minimum(relief(plane) / (RIM_CONTRAST * floor), RIM_KEPT)
    return np.asarray(np.maximum(joined, highest_nearby(kept * joined)))
