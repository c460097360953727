"""Where to work: boxes around groups of holes, and tiles where damage is everywhere.

The plan depends only on the damage nearby and on a grid fixed by the plane's shape,
so a chunk of a large plane arrives at the same boxes as the whole plane.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy import ndimage

from napari_qwp.base.boxes import Box, box_shape, overlap, widen, within
from napari_qwp.base.cells import CELL, cells_under, pixels_under
from napari_qwp.base.types import Floats, Mask

# Larger tiles waste less on their margins, but fall out of the cache.
TILE = 640
# M2 keeps about 100 bytes for each pixel of each plane that is solved together.
MAX_TILE_PIXELS = 3 * 2**20
MIN_TILE = 128
# Holes with at most twice this many clean cells between them share a box.
LINK_CELLS = 2
# A group of holes up to this size is solved whole, wherever the tiles' edges run.
MAX_GROUP = 256
# Tiles overlap by a cell on each side, and fade into one another there.
FADE = CELL


@dataclass(frozen=True)
class Region:
    """Cells to fill in one go, and the tile that they were cut to, if any."""

    box: Box
    cells: Mask
    tile: Box | None = None

    def weights(self) -> Floats:
        """Return how far each pixel of the box replaces what earlier regions wrote."""
        height, width = box_shape(self.box)
        cells = self.cells.repeat(CELL, axis=0).repeat(CELL, axis=1)
        weights = cells[:height, :width].astype(np.float32)
        for axis, (side, tile) in enumerate(
            zip(self.box, self.tile or (), strict=False)
        ):
            if tile.start > 0:
                inside = np.arange(side.start, side.stop) - tile.start + FADE + 0.5
                weights *= np.expand_dims(np.minimum(inside / (2 * FADE), 1), 1 - axis)
        return weights


def tile_edges(length: int, planes: int) -> list[int]:
    """Return where tiles begin and end along an axis, for planes solved together."""
    side = min(TILE, max(MIN_TILE, math.isqrt(MAX_TILE_PIXELS // planes) - 128))
    count, unit = math.ceil(length / side), 2 * CELL
    return [round(k * length / count / unit) * unit for k in range(count)] + [length]


def plan_regions(
    damaged: Mask, extent: Box, shape: tuple[int, int], planes: int
) -> Iterator[Region]:
    """Yield regions that cover the damaged cells of `extent`, in the order to write."""
    linked = ndimage.maximum_filter(damaged, 2 * LINK_CELLS + 1)
    groups, count = ndimage.label(linked, np.ones((3, 3)))
    groups *= damaged
    sprawling = damaged.copy()
    for label, cells in enumerate(ndimage.find_objects(groups, count), 1):
        if max(box_shape(cells)) * CELL <= MAX_GROUP:
            own = groups[cells] == label
            sprawling[cells] &= ~own
            yield Region(pixels_under(cells, extent), own)
    if not sprawling.any():
        return
    sides = ([slice(*ends) for ends in pairwise(tile_edges(n, planes))] for n in shape)
    for rows, columns in product(*sides):
        reach = within(overlap(widen((rows, columns), FADE), extent), extent)
        if min(box_shape(reach)) <= 0:
            continue
        down, across = cells_under(reach)
        for used in ndimage.find_objects(sprawling[down, across].astype(np.uint8)):
            corner = (slice(-down.start, None), slice(-across.start, None))
            cells = within(used, corner)
            yield Region(pixels_under(cells, extent), sprawling[cells], (rows, columns))
