"""Bounds that keep a wide hole in a flat area flat.

Deep packets are long, and would let a bright object ring faintly in a hole far from it.
"""

import numpy as np
from scipy import ndimage

from napari_qwp.solver.recipe import SPAN
from napari_qwp.solver.smooth import Mask, smooth_fill
from napari_qwp.transform.lanes import Floats

# Narrower holes are held down well enough by their rims.
MIN_RADIUS = 6
# The range of the known pixels is taken in blocks, and over so many blocks across.
BLOCK, BLOCKS = 4, 5
# The fill may pass that range by a share of it. The share grows with the contrast, as
# texture must be free to have peaks in the hole.
SLACK, SLACK_PER_SPAN = 0.1, 3.0


def confine(plane: Floats, start: Floats, known: Mask) -> Floats:
    """Clip a fill to the range of the known pixels nearby, or to its start."""
    high, low = _ceiling(start, known), -_ceiling(-start, known)
    slack = abs(high - low) * (SLACK + SLACK_PER_SPAN * abs(high - low) / SPAN)
    low, high = (
        ndimage.uniform_filter(bound.repeat(BLOCK, 0).repeat(BLOCK, 1), BLOCK)[
            : plane.shape[0], : plane.shape[1]
        ]
        for bound in (low - slack, high + slack)
    )
    confined = plane.clip(np.minimum(low, start), np.maximum(high, start))
    return np.where(known, plane, confined)


def _ceiling(plane: Floats, known: Mask) -> Floats:
    """Return for each block the highest known value near it, carried across holes."""
    highest = np.where(known, plane, -np.inf)
    for axis in 0, 1:
        highest = np.maximum.reduceat(highest, range(0, plane.shape[axis], BLOCK), axis)
    seen = np.isfinite(highest)
    highest = np.where(seen, ndimage.maximum_filter(highest, BLOCKS), 0)
    return smooth_fill(highest, seen, tension=8.0, steps=12)
