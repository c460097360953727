"""Improving the fill of a window from the slices that saw what its holes hide."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_qwp.base.boxes import Box, whole
from napari_qwp.base.threads import Team
from napari_qwp.base.types import Floats
from napari_qwp.pipeline.planes.intensity import Scale
from napari_qwp.pipeline.planes.scene import Piece
from napari_qwp.pipeline.stack.aligned import Slice, View, views_of
from napari_qwp.pipeline.stack.between import Interpolator
from napari_qwp.pipeline.stack.blend import Blend, blend
from napari_qwp.pipeline.stack.groups import STACK_HALO
from napari_qwp.pipeline.stack.trial import decoys, share_to_make
from napari_qwp.settings import Quality
from napari_qwp.solver.patches import Observed, refine
from napari_qwp.solver.presets import JOINT_PASS, PASSES
from napari_qwp.solver.smooth import smooth_fill

# About the share of the time that the fill in place takes.
IN_PLACE_SHARE = 0.35
# A window narrower than this has too little to match.
MIN_SIDE = 16
# The patches that run through a plane and its two nearest views.
ALIGNED_PASS = JOINT_PASS._replace(share=0.8)
# Smooth fills of slices that are only looked at need not be exact.
ROUGH_STEPS = 12

Report = Callable[[float], object]
# Fills over the inner box, in the user's units, by the index of their piece.
Fills = Mapping[int, Floats]
# Fills pieces in place: at least those of the indices given.
Refill = Callable[[list[Piece], set[int], Report], Fills]


@dataclass(frozen=True)
class Window:
    """The channels of some slices around a region. Boxes count from their corner."""

    pieces: Sequence[Piece]
    # The part that has fills, and the region within it.
    inner: Box
    box: Box
    # The pieces whose holes are to be filled, and how wide those are.
    wanted: Sequence[int]
    radius: int

    @cached_property
    def damaged(self) -> list[int]:
        """The wanted pieces that other slices may help."""
        places = {piece.member.position for piece in self.pieces}
        if len(places) < 2 or min(self.pieces[0].missing[self.inner].shape) < MIN_SIDE:
            return []
        return [i for i in self.wanted if self.pieces[i].missing[self.box].any()]

    def split(self, report: Report) -> tuple[Report, Report]:
        """Return what reports the fill in place, and what reports `follow_motion`."""
        first = IN_PLACE_SHARE if self.damaged else 1
        return (
            lambda share: report(first * share),
            lambda share: report(first + (1 - first) * share),
        )


def follow_motion(
    window: Window,
    fills: Fills,
    refill: Refill,
    quality: Quality,
    team: Team,
    report: Report,
) -> dict[int, Floats]:
    """Return better fills for those of the wanted pieces that other slices improve."""
    if not window.damaged:
        return {}
    stack = _Stack(window, quality, team)
    pieces, inner = window.pieces, window.inner
    lost = [i for i in window.damaged if pieces[i].member.guide.is_blank()]
    holed = [i for i in window.damaged if not pieces[i].missing[inner].all()]
    slices = stack.slices(pieces, fills)
    planes = stack.remade(slices, lost) if lost else {}
    starts = {i: stack.plane(slices, i) for i in holed}
    blends = stack.blends(slices, holed, lambda share: report(0.25 * share))
    del slices
    if blends:
        proposed = {i: blends[i].plane - starts[i] for i in blends}
        shares = stack.tried(proposed, refill, lambda s: report(0.25 + 0.75 * s))
        for i, (_, haunted) in blends.items():
            # The fill in place may hold a ghost, which no trial elsewhere would show.
            share = np.maximum(shares[i], haunted)
            planes[i] = starts[i] + share * proposed[i]
    return {i: stack.restore(i, plane, fills[i]) for i, plane in planes.items()}


class _Stack:
    """A window on the solver's scale, which all the slices of a channel share."""

    def __init__(self, window: Window, quality: Quality, team: Team) -> None:
        self._window, self._quality, self._team = window, quality, team
        self._indices: dict[int, list[int]] = {}
        for index, piece in enumerate(window.pieces):
            self._indices.setdefault(piece.member.position, []).append(index)
        self._scales = []
        for indices in zip(*self._indices.values(), strict=True):
            team.check()
            pieces = (window.pieces[index] for index in indices)
            known = np.concatenate([piece.values[~piece.missing] for piece in pieces])
            self._scales.append(Scale.of(known if known.size else np.zeros(1)))

    def slices(self, pieces: Sequence[Piece], fills: Fills) -> dict[int, Slice]:
        """Return the slices that show anything here, by position."""
        slices = {}

        def prepare(position: int) -> None:
            indices = self._indices[position]
            missing = np.stack([pieces[index].missing for index in indices])
            if not missing.all():
                planes = [self._filled(pieces[i], i, fills.get(i)) for i in indices]
                slices[position] = Slice(np.stack(planes), missing)

        self._team.share(prepare, list(self._indices))
        return slices

    def plane(self, slices: Mapping[int, Slice], index: int) -> Floats:
        """Return the inner box of a piece."""
        planes = slices[self._window.pieces[index].member.position].planes
        return np.array(planes[self._channel(index)][self._window.inner])

    def remade(self, slices: Mapping[int, Slice], lost: list[int]) -> dict[int, Floats]:
        """Return the inner boxes of lost pieces, where motion improves them."""
        whole_slices = {
            position: one
            for position, one in slices.items()
            if not one.missing.all(axis=(1, 2)).any()
        }
        interpolator = Interpolator(whole_slices, self._window.inner, self._team.check)
        planes: dict[int, Floats] = {}
        for position, indices in self._by_position(lost).items():
            if (channels := interpolator.remake(position)) is not None:
                planes |= {i: channels[self._channel(i)] for i in indices}
        return planes

    def blends(
        self, slices: Mapping[int, Slice], holed: list[int], report: Report
    ) -> dict[int, Blend]:
        """Return the inner boxes of pieces, filled from the slices around them."""
        blends, inner = {}, self._window.inner
        by_position = self._by_position(holed)

        def fill(position: int) -> None:
            views = views_of(slices, position, inner, STACK_HALO, self._team.check)
            for index in by_position[position] if views else ():
                channel = self._channel(index)
                blends[index] = self._blend(slices[position], channel, views)
                report(len(blends) / len(holed))

        self._team.share(fill, list(by_position))
        return dict(sorted(blends.items()))

    def tried(
        self, proposed: Fills, refill: Refill, report: Report
    ) -> dict[int, float]:
        """Return for each piece the share of its changes that a trial bears out."""
        window, inner = self._window, self._window.inner
        hidden = decoys(
            np.stack([piece.missing[inner] for piece in window.pieces]), window.radius
        )
        pieces = [
            replace(piece, missing=piece.missing.copy()) for piece in window.pieces
        ]
        for piece, more in zip(pieces, hidden, strict=True):
            piece.missing[inner] |= more
        tested = [
            i
            for i in proposed
            if hidden[i].any() and not pieces[i].missing[inner].all()
        ]
        needed, tried = {}, {}
        if tested:
            fills = refill(pieces, set(tested), lambda share: report(0.65 * share))
            slices = self.slices(pieces, fills)
            blends = self.blends(slices, tested, lambda s: report(0.65 + 0.35 * s))
            for i, (plane, _) in blends.items():
                scale, start = self._scales[self._channel(i)], self.plane(slices, i)
                truth = scale.apply(pieces[i].values[inner], hidden[i])
                needed[i] = (truth - start)[hidden[i]]
                tried[i] = (plane - start)[hidden[i]]

        def gather(changes: Fills, channel: int) -> Floats:
            own = [a.ravel() for i, a in changes.items() if self._channel(i) == channel]
            return np.concatenate([np.zeros(0), *own])

        shares = [
            share_to_make(*(gather(a, channel) for a in (needed, tried, proposed)))
            for channel in range(len(self._scales))
        ]
        return {index: shares[self._channel(index)] for index in proposed}

    def restore(self, index: int, plane: Floats, fill: Floats) -> Floats:
        """Return a fill whose holes are taken from a plane, in the user's units."""
        scale = self._scales[self._channel(index)]
        missing = self._window.pieces[index].missing[self._window.inner]
        values = scale.undo(plane).clip(scale.lowest, scale.highest)
        return np.where(missing & (scale.half_span > 0), values, fill)

    def _channel(self, index: int) -> int:
        return index % len(self._scales)

    def _by_position(self, some: list[int]) -> dict[int, list[int]]:
        found = {p: [i for i in own if i in some] for p, own in self._indices.items()}
        return {position: indices for position, indices in found.items() if indices}

    def _filled(self, piece: Piece, index: int, fill: Floats | None) -> Floats:
        scale, known = self._scales[self._channel(index)], ~piece.missing
        plane = scale.apply(piece.values, known)
        if fill is not None:
            inner = self._window.inner
            known[inner] = True
            plane[inner] = scale.apply(fill, known[inner])
        return smooth_fill(plane, known, steps=ROUGH_STEPS)

    def _blend(self, own: Slice, channel: int, views: list[View]) -> Blend:
        inner, team = self._window.inner, self._team
        plane, depths = own.planes[channel][inner], own.depths[channel][inner]
        planes = np.stack([view.planes[channel] for view in views])
        view_depths = np.stack([view.depths[channel] for view in views])
        offsets = [view.offset for view in views]
        filled, haunted = blend(plane, depths, offsets, planes, view_depths, team.check)
        if self._quality in PASSES:
            guides = np.stack([filled, *planes[:2]])
            seen = Observed(guides, np.stack([depths, *view_depths[:2]]) == 0, 0.0)
            refined = refine(guides, seen, whole(plane.shape), ALIGNED_PASS, team.share)
            filled = refined + haunted * (filled - refined)
        return Blend(filled, haunted)
