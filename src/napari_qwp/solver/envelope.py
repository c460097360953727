"""A limit that keeps a wide hole as smooth as its surroundings.

Deep packets are long, and would let a bright object ring faintly in a hole far from it.
So the fill may depart from its smooth start only in proportion to the detail nearby.
"""

import numpy as np
from scipy import ndimage

from napari_qwp.base.types import Floats, Mask
from napari_qwp.solver.smooth import smooth_fill

# Narrower holes are held down well enough by their rims.
MIN_RADIUS = 6
# Fine detail is what a mean over the first width removes, and coarse detail what the
# second removes from that. Noise is fine, and so gives no licence for a blotch.
FINE, COARSE = 5, 15
# The departure may reach so many times the mean detail around the hole.
FREEDOM = 8.0
# Detail is measured in blocks of this side, and averaged over so many blocks across.
BLOCK, BLOCKS = 4, 3
# Keeps logarithms and quotients finite; a thousandth of a grey level.
_FLOOR = 1e-3


def confine(plane: Floats, start: Floats, known: Mask) -> Floats:
    """Pull a fill towards its smooth start where there is little detail around."""
    blurred = ndimage.uniform_filter(start, FINE)
    fine_limit = FREEDOM * _nearby(start - blurred, known)
    coarse = blurred - ndimage.uniform_filter(blurred, COARSE)
    coarse_limit = FREEDOM * _nearby(coarse, known)
    departure = (plane - start) * ~known
    slow = ndimage.uniform_filter(departure, FINE)
    confined = start + _limit(slow, coarse_limit) + _limit(departure - slow, fine_limit)
    return np.where(known, plane, confined)


def _limit(values: Floats, limit: Floats) -> Floats:
    """Leave small values alone, and fade out those that are far over the limit."""
    return np.asarray(values / np.hypot(1, (values / limit) ** 2))


def _nearby(detail: Floats, known: Mask) -> Floats:
    """Return the mean size of the known detail nearby, carried across holes."""
    sums, counts = (
        ndimage.uniform_filter(array, BLOCK * BLOCKS)[::BLOCK, ::BLOCK]
        for array in (abs(detail) * known, known.astype(np.float32))
    )
    seen = counts > 0.25 * counts.max()
    # On a log scale, a calm side of a hole holds its own against a busy one.
    logs = np.log(np.maximum(sums / np.maximum(counts, _FLOOR), _FLOOR))
    sizes = np.exp(smooth_fill(logs, seen, tension=8.0, steps=12))
    enlarged = ndimage.uniform_filter(sizes.repeat(BLOCK, 0).repeat(BLOCK, 1), BLOCK)
    return np.asarray(enlarged[: len(known), : known.shape[1]].clip(_FLOOR))
