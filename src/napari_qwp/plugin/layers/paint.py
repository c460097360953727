"""What a mask marks over an image, whatever kind of layer the mask is."""

import itertools
import math
import weakref
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer, Shapes

from napari_qwp.base.boxes import Box, box_shape, overlap, pieces, whole, within
from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.base.types import Mask
from napari_qwp.files.masks.marks import marks_of
from napari_qwp.files.picture import Picture
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import CHUNK_SIDE
from napari_qwp.plugin.layers.geometry import View, grid_shape
from napari_qwp.plugin.layers.outlines import Outlines
from napari_qwp.plugin.layers.placement import Placement


@dataclass(frozen=True, eq=False)
class Paint:
    """Marked pixels with an image's axes, read a window at a time.

    Attributes
    ----------
    view : View
        The image's.
    shape : tuple of int
        The image's shape, but 1 along the axes where every slice is marked alike.
    draw : callable
        Returns a window of that shape.
    blank : bool
        Whether it is known to mark nothing.
    vast : bool
        Whether it can no longer change, and is too large to be read without need.
    """

    view: View
    shape: tuple[int, ...]
    draw: Callable[[Box], Mask]
    blank: bool = False
    vast: bool = False

    def read(self, window: Box) -> Mask:
        """Return the marks over a window of the image, of length 1 where alike."""
        return self.draw(self._own(window))

    def lazily(self, window: Box) -> Any:
        """Return what `read` does as a dask array."""
        window, draw = self._own(window), self.draw

        def block(block_info: dict[None, Any]) -> Mask:
            edges = zip(window, block_info[None]["array-location"], strict=True)
            return draw(
                tuple(slice(at.start + a, at.start + b) for at, (a, b) in edges)
            )

        chunks = da.core.normalize_chunks(self._sides, box_shape(window))
        meta = np.empty((0,) * len(window), bool)
        return da.map_blocks(block, chunks=chunks, meta=meta, name=f"mask-{uuid4()}")

    def kept(self, window: Box, cancel: Cancel | None = None) -> "Paint":
        """Return a small copy of whole planes, which no later stroke can change."""
        if self.vast:
            return self
        tiles = {}
        for tile in pieces(self._own(window), *self._sides):
            check_cancel(cancel)
            if (marks := self.draw(tile)).any():
                tiles[tuple(side.start for side in tile)] = zlib.compress(
                    np.packbits(marks).data, 1
                )
        draw = partial(_unpack, tiles, self._sides, self.shape)
        return Paint(self.view, self.shape, draw, blank=not tiles)

    def differs(
        self, other: "Paint", window: Box, cancel: Cancel | None = None
    ) -> bool:
        """Return whether two paints mark different pixels of a window."""
        if self.shape != other.shape and not other.blank:
            return True
        for tile in pieces(self._own(window), *self._sides):
            check_cancel(cancel)
            if (self.draw(tile) != other.read(tile)).any():
                return True
        return False

    def _own(self, window: Box) -> Box:
        sides = zip(window, self.shape, strict=True)
        return tuple(slice(0, 1) if length == 1 else side for side, length in sides)

    @property
    def _sides(self) -> tuple[int, ...]:
        """The shape of the tiles in which it is read, compared and kept."""
        return tuple(
            CHUNK_SIDE if a in self.view.plane else 1 for a in range(len(self.shape))
        )


def paint_of(
    viewer: ViewerModel,
    image: Image,
    mask: Layer,
    label: int | None = None,
    *,
    copy: bool = False,
) -> Paint:
    """Return what a Labels, Image or Shapes layer marks over an image.

    It follows later strokes, unless it is a `copy` of a mask in memory. One on disk
    is safe from them only once it is `kept`.

    Raises
    ------
    ValueError
        If the mask does not lie over the image in a way that has a meaning.
    """
    if isinstance(mask, Shapes):
        outlines = Outlines.of(viewer, image, mask)
        return Paint(outlines.view, outlines.shape, outlines.draw)
    placement, labels = Placement.of(viewer, image, mask), arrays.full_resolution(mask)
    vast = False
    if isinstance(mask, Image):
        labels, vast = _marks_in(mask), not arrays.fits_in_memory(labels)
    elif copy and (snapshot := arrays.snapshot(labels)) is not None:
        labels, vast = snapshot, not arrays.fits_in_memory(snapshot)
    draw = partial(placement.read, labels, label)
    return Paint(placement.view, placement.shape, draw, vast=vast)


def nothing(view: View) -> Paint:
    """Return paint that marks no pixel."""
    return replace(together(view, []), blank=True)


def together(view: View, parts: Sequence[tuple[Paint, Box]]) -> Paint:
    """Return all that several paints mark, each within a region of its own."""
    shape = [n if axis in view.plane else 1 for axis, n in enumerate(view.shape)]
    for paint, region in parts:
        for axis, length in enumerate(view.shape):
            if paint.shape[axis] > 1 or region[axis] != slice(0, length):
                shape[axis] = length

    def draw(window: Box) -> Mask:
        marks = np.zeros(box_shape(window), bool)
        for paint, region in parts:
            if not paint.blank and min(box_shape(part := overlap(window, region))) > 0:
                marks[within(part, window)] |= paint.read(part)
        return marks

    return Paint(view, tuple(shape), draw)


def _unpack(
    tiles: dict[tuple[int, ...], bytes],
    sides: tuple[int, ...],
    shape: tuple[int, ...],
    window: Box,
) -> Mask:
    marks = np.zeros(box_shape(window), bool)
    starts = (
        range(at.start // n * n, at.stop, n)
        for at, n in zip(window, sides, strict=True)
    )
    for start in itertools.product(*starts):
        if (bits := tiles.get(start)) is not None:
            tile = tuple(slice(at, at + n) for at, n in zip(start, sides, strict=True))
            tile = overlap(tile, whole(shape))
            part, size = overlap(tile, window), box_shape(tile)
            packed = np.frombuffer(zlib.decompress(bits), np.uint8)
            held = np.unpackbits(packed, count=math.prod(size)).view(bool).reshape(size)
            marks[within(part, window)] = held[within(part, tile)]
    return marks


class _DrawnMask:
    """The marks in a mask that is open as an image, read as those of a mask file."""

    dtype = np.dtype(bool)

    def __init__(self, layer: Image) -> None:
        self.data, self._rgb = arrays.full_resolution(layer), layer.rgb
        self.shape = grid_shape(layer)
        self._lossy = (origins.path_of(layer) or "").lower().endswith((".jpg", ".jpeg"))

    @cached_property
    def _marks(self) -> Any:
        samples = (
            arrays.lazy(self.data) if self._rgb else arrays.lazy(self.data)[..., None]
        )
        if not arrays.fits_in_memory(samples):
            return samples[..., :3].any(axis=-1)
        picture = Picture(
            pixels=samples,
            axes="Q" * (samples.ndim - 3) + "YXS",
            colour="rgb" if self._rgb else "grey",
            alpha=samples.shape[-1] == 4,
            lossy=self._lossy,
        )
        return marks_of(picture, arrays.read(samples), erased=False)[0]

    def __getitem__(self, key: tuple[int | slice, ...]) -> Any:
        return self._marks[key]


_drawn: "weakref.WeakKeyDictionary[Image, _DrawnMask]" = weakref.WeakKeyDictionary()


def _marks_in(layer: Image) -> _DrawnMask:
    if layer not in _drawn or _drawn[layer].data is not arrays.full_resolution(layer):
        _drawn[layer] = _DrawnMask(layer)
    return _drawn[layer]
