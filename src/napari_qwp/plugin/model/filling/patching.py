"""The fill of one plane, kept up to date by solving only around what changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp import filled_pixels, inpaint
from napari_qwp.base.boxes import Box, box_shape, overlap, whole, widen, within
from napari_qwp.base.cancel import Cancel
from napari_qwp.base.cells import cells_with
from napari_qwp.base.types import Mask
from napari_qwp.pipeline.planes.no_data import NoData
from napari_qwp.settings import Settings

# Changes are tracked in square cells of this side.
CELL = 32
# A change alters the fill of a hole that it touches for this many cells around it.
REACH = 2
# With this much context a crop is filled as well as the whole plane.
CONTEXT = 96
_NEIGHBOURS = np.ones((3, 3), bool)
_NO_GAPS = NoData()


@dataclass(frozen=True)
class Repaint:
    """New pixels for a window of the preview, to be written `where` is true."""

    window: Box
    pixels: NDArray[Any]
    where: Mask

    def apply(self, plane: NDArray[Any]) -> None:
        """Write the patch into a plane."""
        plane[self.window][self.where] = self.pixels[self.where]


def solve_changes(
    plane: NDArray[Any],
    before: Mask | None,
    mask: Mask,
    settings: Settings,
    cancel: Cancel,
    gaps: NoData = _NO_GAPS,
) -> list[Repaint]:
    """Return the patches that turn the fill of one mask into that of another.

    `before` is the mask that the preview shows; None if it is still the damaged plane.
    """
    if before is None:
        before = np.zeros(mask.shape, bool)
        changed = mask | _not_finite(plane)
    else:
        changed = mask != before
    spread = -(-settings.grow // CELL)
    area = _cells_around(changed, REACH + spread)
    if area is None:
        return []
    cells = ndimage.binary_dilation(
        cells_with(changed[area], CELL),
        _NEIGHBOURS,
        iterations=REACH,
        mask=cells_with(mask[area] | before[area], CELL),
    )
    if spread:
        cells = ndimage.binary_dilation(cells, _NEIGHBOURS, iterations=spread)
    groups, count = ndimage.label(cells, _NEIGHBOURS)
    boxes = ndimage.find_objects(groups)
    # Many small changes, as when a mask is first shown, are quicker in one call.
    context_cells = 2 * CONTEXT // CELL
    if count * context_cells**2 > cells.size:
        boxes = ndimage.find_objects(cells.astype(np.uint8))
    patches = []
    for box in boxes:
        window = _in_pixels(box, area)
        pixels = _solve(plane, mask, window, settings, cancel, gaps)
        where = cells[box].repeat(CELL, 0).repeat(CELL, 1)
        # The rest of a cell may show a result that was denoised.
        near = overlap(widen(window, settings.grow), whole(mask.shape))
        touched = filled_pixels(
            np.asarray(plane[near]),
            mask[near] | before[near],
            channel_axis=settings.channel_axis,
            grow=settings.grow,
        )
        touched = touched.reshape(*box_shape(near), -1).any(axis=-1)[
            within(window, near)
        ]
        patches.append(
            Repaint(window, pixels, touched & where[: len(pixels), : pixels.shape[1]])
        )
    return patches


def _solve(
    plane: NDArray[Any],
    mask: Mask,
    window: Box,
    settings: Settings,
    cancel: Cancel,
    gaps: NoData,
) -> NDArray[Any]:
    margin = CONTEXT + settings.grow
    while True:
        crop = overlap(widen(window, margin), whole(mask.shape))
        # Deep inside a wide hole, look further for pixels to fill from.
        missing = mask[crop] | _not_finite(plane[crop])
        if missing.shape == mask.shape or not missing.all():
            break
        margin *= 2
    image = gaps.hide(
        plane[crop], mask[crop], channel_axis=settings.channel_axis, grow=settings.grow
    )
    filled = inpaint(image, mask[crop], cancel=cancel, **settings.keywords())
    return np.asarray(gaps.reveal(filled)[within(window, crop)])


def _not_finite(plane: NDArray[Any]) -> Any:
    if plane.dtype.kind != "f":
        return False
    missing = ~np.isfinite(np.asarray(plane))
    return missing.any(axis=-1) if plane.ndim == 3 else missing


def _cells_around(changed: Mask, margin: int) -> Box | None:
    """Return the window of whole cells that holds every change, with a margin."""
    rows = np.flatnonzero(changed.any(axis=1))
    if not rows.size:
        return None
    cols = np.flatnonzero(changed[rows[0] : rows[-1] + 1].any(axis=0))
    cells = (slice(at[0] // CELL, at[-1] // CELL + 1) for at in (rows, cols))
    return _in_pixels(widen(tuple(cells), margin), whole(changed.shape))


def _in_pixels(cells: Box, area: Box) -> Box:
    """Return the part of an area that cells cover, counted from its corner."""
    spans = zip(cells, (side.start for side in area), strict=True)
    box = (slice(at + CELL * s.start, at + CELL * s.stop) for s, at in spans)
    return overlap(tuple(box), area)
