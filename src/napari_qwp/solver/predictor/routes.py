"""The steps by which each kind of small hole is predicted."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.compiled import kernel
from napari_qwp.base.types import Floats, Mask
from napari_qwp.settings import Quality
from napari_qwp.solver.predictor.autoregression import Model, guess, predict
from napari_qwp.solver.predictor.echoes import DISTANCE, add_echoes
from napari_qwp.solver.predictor.likeness import refit, refit_margin
from napari_qwp.solver.recipe import Pass

Kind = Literal["dot", "line", "speck"]
# Rows of (top, bottom, left, right), by kind.
Holes = dict[Kind, NDArray[np.intp]]
# A fill may leave the range of its rim by so many times that range, and by once more
# for each pixel of its width, since the rim may be a contour of a peak.
FREEDOM = 1.0
# Cancel is felt between two batches of so many holes.
_BATCH = 64


class _Step(NamedTuple):
    improve: Callable[[Floats, Mask, NDArray[np.intp]], None]
    # How far it reads around a hole.
    context: int


def _filter(reach: int, span: int) -> _Step:
    return _Step(partial(predict, model=Model(reach, span)), reach + span)


def _echo(reach: int, span: int) -> _Step:
    return _Step(partial(add_echoes, model=Model(reach, span)), reach + span + DISTANCE)


def _patches(side: int, step: int, neighbours: int, share: float) -> _Step:
    how = Pass(side, step, neighbours, share)
    return _Step(partial(refit, how=how), refit_margin(how))


# The cheapest steps that score as well as the packets do at each quality.
_ROUTES: dict[Quality, dict[Kind, tuple[_Step, ...]]] = {
    "fast": {
        "dot": (_filter(2, 9), _patches(4, 4, 64, 0.45)),
        "line": (_filter(3, 13), _patches(8, 6, 192, 0.7)),
        "speck": (_filter(3, 12), _echo(3, 14)),
    },
    "balanced": {
        "dot": (_filter(3, 12), _patches(4, 4, 128, 0.45)),
        "line": (
            _filter(3, 13),
            _patches(8, 4, 192, 0.9),
            _filter(4, 16),
            _patches(8, 3, 192, 0.55),
        ),
        "speck": (_filter(3, 12), _echo(4, 14), _patches(8, 4, 192, 0.8)),
    },
}


def context(kind: Kind, quality: Quality) -> int:
    """Return how much of the plane must lie around a hole."""
    return max(step.context for step in _ROUTES[quality][kind])


def predict_holes(
    plane: Floats,
    missing: Mask,
    holes: Holes,
    quality: Quality,
    check: Callable[[], None],
) -> None:
    """Fill small holes in a float64 plane, in place. Other holes get a rough guess."""
    guess(plane, missing, np.flatnonzero(missing), plane.item(missing.argmin()))
    for kind, boxes in holes.items():
        for step in _ROUTES[quality][kind]:
            for first in range(0, len(boxes), _BATCH):
                check()
                step.improve(plane, missing, boxes[first : first + _BATCH])
        _hold_to_rims(plane, missing, boxes)


@kernel
def _hold_to_rims(plane: Floats, missing: Mask, boxes: NDArray[np.intp]) -> None:
    """Limit each fill by the known pixels that touch it, so blank paper stays blank."""
    for box in boxes:
        lowest, highest = np.inf, -np.inf
        for k in range(box[0], box[1]):
            for n in range(box[2], box[3]):
                for side in range(9 * missing[k, n]):
                    row, column = k + side // 3 - 1, n + side % 3 - 1
                    if not missing[row, column]:
                        value = plane[row, column]
                        lowest, highest = min(lowest, value), max(highest, value)
        room = (highest - lowest) * (FREEDOM + min(box[1] - box[0], box[3] - box[2]))
        for k in range(box[0], box[1] if room >= 0 else 0):
            for n in range(box[2], box[3]):
                if missing[k, n]:
                    plane[k, n] = min(max(plane[k, n], lowest - room), highest + room)
