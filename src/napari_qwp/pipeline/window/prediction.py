"""Filling the small holes of one square, from the user's values back to their dtype."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape, overlap, widen, within
from napari_qwp.base.cells import CELL
from napari_qwp.base.types import Mask
from napari_qwp.pipeline.planes.scene import Member, Piece
from napari_qwp.pipeline.regions.frame import Frame
from napari_qwp.pipeline.regions.small_holes import MARGIN, SmallHoles
from napari_qwp.pipeline.window.channels import predict_channels
from napari_qwp.pipeline.window.grain import add_grain
from napari_qwp.settings import Quality, Settings
from napari_qwp.solver.predictor.routes import Holes, context

# Values are worked on at this share, so that no sum of a few of them overflows.
_SHRINK = 2.0**-6


def fill_small_holes(
    scene: Sequence[Member],
    small: SmallHoles,
    wanted: Box,
    settings: Settings,
    check: Callable[[], None],
) -> None:
    """Write the fill of small holes to the targets, which cover the wanted box."""
    frame, holes = _frame(small, scene[0].source.extent, settings.quality)
    reads = [member.source.read(frame.inner) for member in scene]
    missing = np.ascontiguousarray(frame.pad(np.any([m for _, m in reads], 0)[None])[0])
    planes = frame.pad(np.stack([values for values, _ in reads]))
    with np.errstate(all="ignore"):
        planes = np.multiply(planes, _SHRINK, dtype=float, casting="unsafe", order="C")
    predict_channels(planes, missing, holes, settings.quality, check)
    planes, missing = frame.crop(planes), frame.crop(missing[None])[0]
    rows, columns = _places(missing, frame.inner, overlap(small.box, wanted), small)
    here = rows - frame.inner[0].start, columns - frame.inner[1].start
    there = rows - wanted[0].start, columns - wanted[1].start
    pieces = [
        Piece(m, values, missing) for m, (values, _) in zip(scene, reads, strict=True)
    ]
    if settings.grain:
        fills = dict(enumerate(planes / _SHRINK))
        fills = add_grain(pieces, fills, frame.inner, settings.seed, check)
    for index, piece in enumerate(pieces):
        new = fills[index][here] if settings.grain else planes[index][here] / _SHRINK
        assert piece.member.target is not None
        piece.member.target[there] = piece.in_dtype(new)


def _frame(small: SmallHoles, extent: Box, quality: Quality) -> tuple[Frame, Holes]:
    """Return the frame that the holes need, and their boxes in it."""
    around = [(boxes, context(kind, quality)) for kind, boxes in small.holes.items()]
    starts = np.min([boxes[:, ::2].min(0) - reach for boxes, reach in around], 0)
    stops = np.max([boxes[:, 1::2].max(0) + reach for boxes, reach in around], 0)
    corner = [side.start for side in widen(small.box, MARGIN)]
    outer = tuple(map(slice, (starts + corner).tolist(), (stops + corner).tolist()))
    holes = {
        kind: np.ascontiguousarray(boxes - starts.repeat(2))
        for kind, boxes in small.holes.items()
    }
    return Frame.over(outer, extent), holes


def _places(
    missing: Mask, frame: Box, box: Box, small: SmallHoles
) -> tuple[NDArray[np.intp], ...]:
    """Return the missing pixels in a box that the packets do not fill."""
    box = overlap(box, frame)
    if min(box_shape(box)) <= 0:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    part = missing[within(box, frame)]
    rows, columns = np.divmod(np.flatnonzero(part), part.shape[1])
    rows, columns = rows + box[0].start, columns + box[1].start
    left = small.rest[
        (rows - small.box[0].start) // CELL, (columns - small.box[1].start) // CELL
    ]
    return rows[~left], columns[~left]
