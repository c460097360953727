"""Which holes are small and sparse enough to be predicted, and which need the packets.

The choice depends only on the mask nearby, so a chunk of a plane makes the same one.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.base.boxes import Box, overlap, pieces, widen, within
from napari_qwp.base.cells import (
    CELL,
    cells_under,
    cells_with,
    pixels_under,
    reduce_cells,
)
from napari_qwp.base.types import Mask
from napari_qwp.pipeline.planes.source import Source
from napari_qwp.pipeline.regions.frame import Frame
from napari_qwp.solver.holes import erode
from napari_qwp.solver.predictor.pieces import BOTTOM, CUT, LEFT, RIGHT, TOP, cut_pieces
from napari_qwp.solver.predictor.routes import Holes

# Holes are sorted in squares of this side, on a grid from the plane's corner.
SQUARE = 32 * CELL
# This holds a speck across a square's edge, and all that its fill reads.
MARGIN = 4 * CELL
# Where more of the pixels lie on the rim of a hole, the packets are the cheaper.
MAX_RIM_SHARE = 0.05
# A piece with no longer side is a dot.
MAX_DOT = 3
# So many squares are remembered, for a mask that every slice shares.
_REMEMBERED = 64


class SmallHoles(NamedTuple):
    """The small holes in a box, and its cells that are left to the packets."""

    box: Box
    # These count from the corner of the box with its margin.
    holes: Holes
    rest: Mask


class HoleSorter:
    """Sorts the holes of scenes. From `wide_radius` up, none is small."""

    def __init__(self, wide_radius: int | None) -> None:
        self._wide_radius = wide_radius
        self._sort = lru_cache(_REMEMBERED)(self._sort_packed)

    def sort(self, sources: Sequence[Source], damaged: Mask) -> Iterator[SmallHoles]:
        """Yield the holes of each square that holds one of the damaged cells."""
        extent = sources[0].extent
        aligned = tuple(slice(s.start // SQUARE * SQUARE, s.stop) for s in extent)
        for square in pieces(aligned, SQUARE, SQUARE):
            square = overlap(square, extent)
            cells = damaged[cells_under(within(square, extent))]
            for used in ndimage.find_objects(cells.view(np.uint8)):
                box = pixels_under(used, square)
                frame = Frame.over(widen(box, MARGIN), extent)
                masks = [source.read(frame.inner)[1] for source in sources]
                masks = [
                    m for m in masks[1:] if not np.array_equal(m, masks[0])
                ] + masks[:1]
                missing = frame.pad(np.stack(masks))
                yield SmallHoles(
                    box, *self._sort(np.packbits(missing).tobytes(), missing.shape)
                )

    def _sort_packed(self, bits: bytes, shape: tuple[int, ...]) -> tuple[Holes, Mask]:
        masks = np.unpackbits(np.frombuffer(bits, np.uint8), count=np.prod(shape))
        return _sort(masks.view(bool).reshape(shape), self._wide_radius)


def _sort(masks: Mask, wide_radius: int | None) -> tuple[Holes, Mask]:
    missing = np.asarray(masks.any(axis=0))
    core = tuple(slice(MARGIN, length - MARGIN) for length in missing.shape)
    damaged, inside = cells_with(missing[core]), cells_under(core)
    solid = erode(missing, diagonally=False)
    rims = reduce_cells(np.add, (missing ^ solid).astype(np.uint16))
    hard = ndimage.correlate(rims, np.ones((3, 3))) > MAX_RIM_SHARE * (3 * CELL) ** 2
    if len(masks) > 1:
        # A channel that knows a pixel can lend it to the others, through the packets.
        hard |= cells_with(missing & ~masks.all(axis=0))
    if (hard[inside] | ~damaged).all():
        return {}, damaged
    # Where two thin lines cross, they are still thin.
    boxes, are_specks, in_wide_holes = _pieces(missing, erode(missing, diagonally=True))
    hard[tuple(at // CELL for at in np.unravel_index(in_wide_holes, missing.shape))] = (
        True
    )
    if wide_radius is not None:
        for radius in range(1, wide_radius - 1):
            solid = erode(solid, diagonally=radius % 2 == 1)
        hard |= cells_with(solid)
    # A hole's rim may reach into the next cell.
    hard = ndimage.maximum_filter(hard, 3)
    cells = (boxes - [0, 1, 0, 1]) // CELL
    corners = hard[cells[:, [TOP, BOTTOM], None], cells[:, None, [LEFT, RIGHT]]]
    starts, stops = boxes[:, ::2], boxes[:, 1::2]
    wanted = ((starts < np.subtract(missing.shape, MARGIN)) & (stops > MARGIN)).all(
        axis=1
    )
    wanted &= ~corners.all(axis=(1, 2))
    are_dots = (stops - starts).max(axis=1) <= MAX_DOT
    holes: Holes = {
        "speck": boxes[wanted & are_specks & ~are_dots],
        "line": boxes[wanted & ~are_specks & ~are_dots],
        "dot": boxes[wanted & are_dots],
    }
    return {kind: some for kind, some in holes.items() if len(some)}, hard[
        inside
    ] & damaged


def _pieces(
    missing: Mask, solid: Mask
) -> tuple[NDArray[np.intp], Mask, NDArray[np.intp]]:
    """Return boxes, which have solid pixels, and such pixels of holes that are cut."""
    missing[[0, -1]] = missing[:, [0, -1]] = False
    places, owners = np.flatnonzero(missing), np.zeros(missing.shape, np.int32)
    table = np.empty((len(places), CUT + 1), np.intp)
    table = table[: cut_pieces(missing, places, owners, table)]
    inner = places[solid.take(places)]
    numbers = owners.take(inner) - 1
    have_solid = np.bincount(numbers, minlength=len(table)) > 0
    return table[:, :CUT], have_solid, inner[table[numbers, CUT] > 0]
