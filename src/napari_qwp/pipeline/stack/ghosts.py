"""Things that a nearby slice shows in a hole, but that were not there.

Nothing around the hole gives them away. The other slices do, by agreeing without them.
"""

from typing import NamedTuple

import numpy as np

from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.stack.filters import box_mean

# A view has a vote where it lacks no more than this share of the detail.
MAX_LACKING = 0.25
# A view strays if its squared distance from the rest is so many times what is usual.
TOLERANCE = 8.0
# The side of the square in which that distance is measured.
SIDE = 5


class Strays(NamedTuple):
    """What is known, for each missing pixel, of views that stray."""

    # The squared error that the present fill, and then each view, has on that account.
    errors: Floats
    # From 0 to 1: how surely any view strays.
    certainty: Floats


def find_strays(
    changes: Floats,
    alone: Floats,
    offsets: list[int],
    lacking: Floats,
    expected: Floats,
    missing: Mask,
) -> Strays:
    """Compare the changes that the views, nearest first, propose for missing pixels.

    `alone` is the change to a smooth fill. `expected` has the variance of the plane's
    detail, then that of each view's error.
    """
    votes = np.vstack([changes, alone])
    voting = np.vstack([lacking <= MAX_LACKING, np.ones_like(alone, bool)])
    usual = _median(votes, voting)
    # What the nearest slices on both sides show is there, whatever farther ones say.
    nearest = {-1: usual, 1: usual}
    for index in reversed(range(len(offsets))):
        side = 1 if offsets[index] > 0 else -1
        nearest[side] = np.where(voting[index], changes[index], nearest[side])
    agreed = np.median([usual, *nearest.values()], axis=0)
    spread = np.zeros((len(votes) + 1, *missing.shape), np.float32)
    spread[:, missing] = np.vstack([agreed, votes - agreed]) ** 2
    distances = box_mean(spread, SIDE, missing)[:, missing].clip(0)
    present, views = distances[0], distances[1:-1]
    allowed = TOLERANCE * (expected[1:] + _median(distances[1:], voting))
    excess = (views - allowed).clip(0) * voting[:-1]
    certainty = (excess / (views + 1e-6)).max(axis=0)
    return Strays(np.vstack([certainty * present, excess]), certainty)


def _median(values: Floats, valid: Mask) -> Floats:
    ordered, count = np.sort(np.where(valid, values, np.inf), axis=0), valid.sum(axis=0)
    middle = np.stack([(count - 1) // 2, count // 2])
    return np.asarray(np.take_along_axis(ordered, middle, 0).mean(axis=0))
