"""A few damaged pieces of an image, which stand for all of it at a bounded cost."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_qwp.pipeline.axes import Axes
from napari_qwp.pipeline.boxes import Box, overlap, pieces, whole, widen
from napari_qwp.pipeline.masks import filled_pixels
from napari_qwp.pipeline.scene import NEIGHBOURS
from napari_qwp.solver.smooth import Mask

# Pieces are drawn from a grid of this side, and cut down to their damage and a margin.
SIDE, MARGIN = 512, 96


@dataclass(frozen=True)
class Sample:
    """Arrays of shape (slices, channels, rows, cols). One slice is the one drawn."""

    values: NDArray[Any]
    missing: Mask
    drawn: int


def draw_samples(
    image: Any, mask: Any, axes: Axes, grow: int, check: Callable[[], None]
) -> Iterator[Sample]:
    """Yield damaged pieces in a seeded order. The mask has the image's axes."""
    images = axes.arrange(image)
    broadcast = da.broadcast_to if isinstance(mask, da.Array) else np.broadcast_to
    masks = axes.arrange(broadcast(mask, image.shape))
    plane = whole(images.shape)
    boxes = list(pieces(plane, SIDE, SIDE))
    grid = (*images.shape[:-3], len(boxes))

    def read(outer: list[int], slices: slice, box: Box) -> tuple[NDArray[Any], Mask]:
        check()
        where = (*outer, slices, slice(None), *box)
        values = np.asarray(images[where])
        return values, filled_pixels(values, np.asarray(masks[where]), grow=grow)

    def draw(number: int) -> Sample | None:
        *outer, position, piece = map(int, np.unravel_index(number, grid))
        box = boxes[piece]
        _, missing = read(outer, slice(position, position + 1), box)
        if not missing.any():
            return None
        rows, columns = (
            slice(side.start + int(used.min()), side.start + int(used.max()) + 1)
            for side, used in zip(box, np.nonzero(missing)[2:], strict=True)
        )
        first = max(position - NEIGHBOURS, 0)
        around = overlap(widen((rows, columns), MARGIN), plane)
        values, missing = read(outer, slice(first, position + NEIGHBOURS + 1), around)
        return Sample(values, missing, position - first)

    order = np.random.default_rng(0).permutation(np.prod(grid))
    return filter(None, map(draw, order))
