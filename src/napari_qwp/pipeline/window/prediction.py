"""Filling the small holes of one square, from the user's values back to their dtype."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape, overlap, widen, within
from napari_qwp.base.cells import CELL
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.compression import choose_together
from napari_qwp.pipeline.planes.scene import Member, Piece
from napari_qwp.pipeline.regions.frame import Frame
from napari_qwp.pipeline.regions.small_holes import MARGIN, SmallHoles
from napari_qwp.pipeline.window.grain import add_grain
from napari_qwp.pipeline.window.solving import CHANNEL_LINK, NEAR
from napari_qwp.settings import Quality, Settings
from napari_qwp.solver.joint import (
    detail_covariance,
    mix,
    principal_axes,
    related_groups,
    unmix,
)
from napari_qwp.solver.predictor.autoregression import FLAT
from napari_qwp.solver.predictor.routes import Holes, context, predict_holes

# Values are worked on at this share, so that no sum of a few of them overflows.
_SHRINK = 2.0**-6
# The pixels this near to a speck's box set the floor of its fill in a dark field.
RIM = 3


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
    _Predictor(settings.quality, check).fill(planes, missing, holes)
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


@dataclass(frozen=True)
class _Predictor:
    quality: Quality
    check: Callable[[], None]

    def fill(self, planes: Floats, missing: Mask, holes: Holes) -> None:
        """Fill the small holes of one slice's channels, in place."""
        np.copyto(
            planes,
            planes.reshape(len(planes), -1)[:, [missing.argmin()], None],
            where=missing,
        )
        thin: Holes = {kind: boxes for kind, boxes in holes.items() if kind != "speck"}
        if thin:
            self._together(planes, missing, thin)
        reach = context("speck", self.quality)
        for top, bottom, left, right in holes.get("speck", ()):
            box = slice(top, bottom), slice(left, right)
            window = widen(box, reach)
            filled = self._speck(
                planes[:, *window], missing[window].copy(), within(box, window)
            )
            np.copyto(planes[:, *box], filled, where=missing[box])

    def _speck(self, planes: Floats, missing: Mask, box: Box) -> Floats:
        """Return the fill of a box, made on the scale that suits its window."""
        near = widen(box, NEAR)
        samples = planes[:, *near][:, ~missing[near]]
        curves = choose_together(list(samples), min(box_shape(box)) / 2)
        if curves:
            planes = np.stack([c.apply(p) for c, p in zip(curves, planes, strict=True)])
        else:
            planes = planes.copy()
        sides = [[end for side in box for end in (side.start, side.stop)]]
        self._together(planes, missing, {"speck": np.array(sides)})
        filled = planes[:, *box]
        if curves:
            # Beside a peak, a fill overshoots the background.
            rim = widen(box, RIM)
            darkest = planes[:, *rim][:, ~missing[rim]].min(axis=1, initial=np.inf)
            filled = np.stack(
                [
                    c.undo(p.clip(low))
                    for c, p, low in zip(curves, filled, darkest, strict=True)
                ]
            )
        return filled.clip(samples.min(1)[:, None, None], samples.max(1)[:, None, None])

    def _together(self, planes: Floats, missing: Mask, holes: Holes) -> None:
        """Fill related channels as their principal components, to leave no fringes."""
        if len(planes) == 1:
            predict_holes(planes[0], missing, holes, self.quality, self.check)
            return
        lowest, highest = (
            end(axis=(1, 2), keepdims=True) for end in (planes.min, planes.max)
        )
        spans = np.maximum(highest - lowest, FLAT)
        scaled = (planes - lowest) / spans
        covariance = detail_covariance(scaled, np.broadcast_to(~missing, planes.shape))
        for group in related_groups(covariance, np.full_like(covariance, CHANNEL_LINK)):
            basis = principal_axes(covariance[np.ix_(group, group)])
            mixed = mix(basis, scaled[group])
            for plane in mixed:
                predict_holes(plane, missing, holes, self.quality, self.check)
            filled = unmix(basis, mixed[:, None, missing]).clip(0, 1)
            for index, new in zip(group, filled, strict=True):
                planes[index][missing] = (
                    new * (highest - lowest)[index] + lowest[index]
                )[0]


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
