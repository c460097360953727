"""Giving texture to the wide holes of one region.

A collage usually starts from the region's own fill. But a hole that tiles cut, or
that lies in a still scene, must look the same in several regions. Its collage is made
for the whole hole from the known pixels alone, so each region arrives at the same one.
"""

import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_qwp.base.boxes import Box, overlap, widen, within
from napari_qwp.base.threads import Team
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.intensity import Scale
from napari_qwp.pipeline.planes.scene import Member, Piece
from napari_qwp.pipeline.planes.source import Source
from napari_qwp.pipeline.regions.plan import FADE, Region
from napari_qwp.pipeline.texture.canvas import (
    RIM,
    SAMPLE,
    Canvas,
    beside,
    make_canvas,
    nearest_sample,
)
from napari_qwp.pipeline.texture.collage import Collage
from napari_qwp.pipeline.texture.paste import paste
from napari_qwp.pipeline.texture.stills import alike, first_alike, without_passers
from napari_qwp.pipeline.texture.synthesis import synthesise
from napari_qwp.pipeline.texture.wide import (
    Hole,
    holes_of,
    recovered,
    whole_hole,
    wide_pixels,
)

# A shared collage serves a hole if it covers this share of it.
COVERED = 0.9
# With fewer known pixels than this, a vast hole's window is given a sample from afar.
MIN_KNOWN = SAMPLE**2 // 2


class _Shared(NamedTuple):
    """A whole hole's collage, and in a still scene the canvas that it was made on."""

    hole: Hole
    window: Box
    collage: Collage | None
    canvas: Canvas | None


@dataclass(frozen=True)
class Texture:
    """Textures the regions of one scene."""

    seed: int
    team: Team
    # Returns a whole plane by its slice's number in the stack, and its channel.
    plane: Callable[[int, int], Source]
    # The number of the slice at position 0.
    first: int
    shared: dict[object, list[_Shared]] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def add(
        self, pieces: list[Piece], fills: dict[int, Floats], inner: Box, region: Region
    ) -> dict[int, Floats]:
        """Return fills of some pieces, which cover `inner`, with texture in them."""
        # Channels with the same holes are copied together, or colours would part.
        groups = defaultdict(list)
        for index in fills:
            piece = pieces[index]
            groups[piece.member.position, piece.missing.tobytes()].append(index)
        textured = dict(fills)
        for group in groups.values():
            self.team.check()
            own, before = [pieces[i] for i in group], [fills[i] for i in group]
            after = _Slice(self, own, before, inner).textured(pieces, region)
            textured.update(zip(group, after, strict=True))
        return textured


class _Slice:
    """The work on some channels of one slice."""

    def __init__(
        self, texture: Texture, own: list[Piece], fills: list[Floats], inner: Box
    ) -> None:
        self._texture, self._own, self._inner = texture, own, inner
        self._fills, self._results = fills, [fill.copy() for fill in fills]
        self._check = texture.team.check
        self._number = texture.first + own[0].member.position
        self._plane = texture.plane(self._number, own[0].member.channel).extent

    def textured(self, scene: list[Piece], region: Region) -> list[Floats]:
        missing, inner = self._own[0].missing, self._inner
        wide = wide_pixels(missing)
        if not wide[within(region.box, inner)].any():
            return self._fills
        positions = {piece.member.position for piece in scene}
        first = self._first_of_still(wide, positions) if len(positions) > 1 else None
        # What other planes know has been recovered, if they could be matched. Where the
        # scene moves, they may know any pixel.
        lent = np.any([~piece.missing for piece in scene], 0)
        lent |= len(positions) > 1 and first is None
        if (wide & lent).any() and not missing.all():
            wide = wide_pixels(missing & ~(lent & recovered(self._scaled(), missing)))
        alone = np.zeros_like(wide)
        for hole in holes_of(wide, inner):
            if hole.reaches(region.box):
                shared = first is not None or self._is_cut(hole, region.tile)
                if not (shared and self._paste_shared(hole, first)):
                    alone[within(hole.box, inner)] |= hole.pixels
        if alone.any():
            self._paste_alone(Hole.of(alone, inner))
        return self._results

    def _scaled(self) -> Floats:
        known = ~self._own[0].missing
        everywhere = np.ones_like(known)
        return np.stack([Scale.of(f[known]).apply(f, everywhere) for f in self._fills])

    def _is_cut(self, hole: Hole, tile: Box | None) -> bool:
        """Tell whether another tile fills some of a hole too."""
        if tile is None:
            return False
        return overlap(widen(hole.box, FADE), tile) != overlap(
            widen(hole.box, FADE), self._plane
        )

    def _first_of_still(self, wide: Mask, positions: set[int]) -> int | None:
        """Return the slice whose collage this one takes; None if the scene moves."""
        holes = Hole.of(ndimage.maximum_filter(wide, 2 * RIM + 1), self._inner)
        read = cache(partial(self._read, box=holes.box))

        @cache
        def is_alike(one: int, other: int) -> bool:
            return alike(read(one), read(other), holes.pixels)

        number, position = self._number, self._own[0].member.position
        steps = (step for step in (-1, 1) if position + step in positions)
        if any(is_alike(number, number + step) for step in steps):
            return first_alike(number, is_alike)
        return None

    def _read(self, number: int, box: Box) -> list[Piece]:
        return [self._piece(piece.member, number, box) for piece in self._own]

    def _piece(self, member: Member, number: int, box: Box) -> Piece:
        self._check()
        source, needed = member.source, widen(box, member.source.grow)
        needed = overlap(needed, self._plane)
        if number != self._number or overlap(needed, source.extent) != needed:
            source = self._texture.plane(number, member.channel)
        return Piece(member, *source.read(box))

    def _paste_alone(self, hole: Hole) -> None:
        window = hole.window(self._plane)
        pieces = self._read(self._number, window)
        missing = pieces[0].missing
        if (~missing).sum() < MIN_KNOWN < missing.sum() and window != self._plane:
            guide = self._own[0].member.guide
            if not guide.is_blank():
                box = nearest_sample(guide, window, self._plane)
                pieces = list(map(beside, pieces, self._read(self._number, box)))
        fills = self._inner, self._fills
        if canvas := make_canvas(pieces, window, hole, self._check, fills):
            collage = self._synthesise(canvas)
            self._paste(collage, canvas, canvas.planes, window)

    def _paste_shared(self, part: Hole, first: int | None) -> bool:
        """Paste a part of a whole hole's collage, if there is one that covers it."""
        number = self._number if first is None else first
        shared = self._shared(part, number, still=first is not None)
        if shared is None:
            return False
        window, fills = shared.window, (self._inner, self._fills)
        covered = Hole(part.box, part.pixels & shared.hole.over(part.box))
        pieces = self._read(self._number, window)
        if canvas := make_canvas(pieces, window, covered, self._check, fills):
            sources = canvas.planes
            if shared.canvas is not None and number != self._number:
                sources = without_passers(canvas, shared.canvas)
            self._paste(shared.collage, canvas, sources, window)
        return True

    def _shared(self, part: Hole, number: int, still: bool) -> _Shared | None:
        """Return the collage of the hole in a slice that covers a part, made once."""

        def covers(hole: Hole) -> bool:
            common = hole.over(part.box) & part.pixels
            return bool(common.sum() >= COVERED * part.pixels.sum())

        def missing(box: Box) -> Mask:
            return np.asarray(np.any([p.missing for p in self._read(number, box)], 0))

        channels = tuple(piece.member.channel for piece in self._own)
        with self._texture.lock:
            made = self._texture.shared.setdefault((number, channels, still), [])
            if found := next((one for one in made if covers(one.hole)), None):
                return found
            hole = whole_hole(part, missing, self._plane)
            if hole is None or not covers(hole):
                return None
            window = hole.window(self._plane)
            canvas = make_canvas(self._read(number, window), window, hole, self._check)
            collage = self._synthesise(canvas) if canvas else None
            made.append(_Shared(hole, window, collage, canvas if still else None))
            return made[-1]

    def _synthesise(self, canvas: Canvas) -> Collage | None:
        return synthesise(canvas, self._texture.seed, self._texture.team)

    def _paste(
        self, collage: Collage | None, canvas: Canvas, sources: Floats, window: Box
    ) -> None:
        if collage is None:
            return
        hole, planes = paste(collage, canvas, sources, self._check)
        box = hole.placed(window).box
        part = overlap(box, self._inner)
        here, there = within(part, box), within(part, self._inner)
        for result, plane, scale in zip(
            self._results, planes, canvas.scales, strict=True
        ):
            if scale.half_span:
                values = scale.undo(plane[here]).clip(scale.lowest, scale.highest)
                np.copyto(result[there], values, where=hole.pixels[here])
