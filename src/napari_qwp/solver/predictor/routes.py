"""The steps by which each kind of small hole is predicted."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.types import Floats, Mask
from napari_qwp.settings import Quality
from napari_qwp.solver.predictor.autoregression import Model, predict
from napari_qwp.solver.predictor.echoes import DISTANCE, add_echoes
from napari_qwp.solver.predictor.likeness import refit, refit_margin
from napari_qwp.solver.predictor.rims import guess, guess_by_pitch, hold_to_rims
from napari_qwp.solver.recipe import Pass

Kind = Literal["dot", "line", "speck"]
# Rows of (top, bottom, left, right), by kind.
Holes = dict[Kind, NDArray[np.intp]]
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
        "dot": (_filter(1, 4), _filter(3, 10)),
        "line": (_filter(3, 13), _filter(4, 16), _patches(8, 6, 192, 0.6)),
        "speck": (_filter(3, 12), _echo(3, 14)),
    },
    "balanced": {
        "dot": (_filter(1, 4), _filter(4, 12), _patches(4, 4, 96, 0.35)),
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
    pitches = {kind: np.empty_like(boxes[:, :2]) for kind, boxes in holes.items()}
    for kind, boxes in holes.items():
        guess_by_pitch(plane, missing, boxes, pitches[kind])
    for kind, boxes in holes.items():
        for step in _ROUTES[quality][kind]:
            for first in range(0, len(boxes), _BATCH):
                check()
                step.improve(plane, missing, boxes[first : first + _BATCH])
        hold_to_rims(plane, missing, boxes, pitches[kind])
