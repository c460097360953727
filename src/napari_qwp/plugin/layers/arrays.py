"""Reading the arrays that layers hold, whatever their kind and size."""

import copy
import math
from typing import Any, Protocol, TypeAlias, TypeGuard

import dask.array as da
import numpy as np
from napari.layers import Layer
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape
from napari_qwp.base.cancel import Cancel
from napari_qwp.files.blocks import store
from napari_qwp.files.extras import require
from napari_qwp.files.limits import available_memory, plane_start

# Data that its owner left on disk is loaded only up to this size.
MAX_LOADED_BYTES = 2**30
# A run holds a result, a mask of filled pixels and working copies.
MEMORY_SHARE = 0.25
# A larger blank mask is kept in compressed chunks, of which only painted ones exist.
MAX_DENSE_MASK_BYTES = 2**28
CHUNK_SIDE = 2048


class Stored(Protocol):
    """What a layer may hold: pixels that are read by slicing, from anywhere."""

    @property
    def shape(self) -> tuple[int, ...]: ...  # noqa: D102
    @property
    def dtype(self) -> Any: ...  # noqa: D102
    def __getitem__(self, key: Any, /) -> Any: ...


# What the plugin computes with.
Array: TypeAlias = NDArray[Any] | da.Array


def full_resolution(layer: Layer) -> Any:
    """Return a layer's array; of a pyramid, the finest level."""
    return layer.data[0] if layer.multiscale else layer.data


def in_memory(data: object) -> TypeGuard[NDArray[Any]]:
    """Return whether reading an array needs neither disk nor computation."""
    return isinstance(data, np.ndarray) and not isinstance(data, np.memmap)


def fits_in_memory(data: Stored, window: Box = ()) -> bool:
    """Return whether a window of an array may be worked on as a whole."""
    pixels = math.prod((*box_shape(window), *data.shape[len(window) :]))
    limit = available_memory() * MEMORY_SHARE
    if not in_memory(data):
        limit = min(limit, MAX_LOADED_BYTES)
    return bool(pixels * np.dtype(data.dtype).itemsize <= limit)


def lazy(data: Stored, chunks: tuple[int, ...] | None = None) -> da.Array:
    """View any array as a dask array, without reading or copying it."""
    if isinstance(data, da.Array):
        return data
    stored = getattr(data, "chunks", None)
    if chunks is None and stored is None:
        outer = plane_start(data.shape)
        chunks = (1,) * outer + (CHUNK_SIDE,) * (len(data.shape) - outer)
    array: da.Array = da.from_array(
        _Reader(data),
        chunks=chunks or stored,
        name=False,
        fancy=False,
        meta=np.empty((0,) * len(data.shape), data.dtype),
    )
    return array


def read(data: Stored, window: Box = (), cancel: Cancel | None = None) -> NDArray[Any]:
    """Return a window of an array in memory. It may be a view: do not write to it."""
    if in_memory(data):
        return np.asarray(data[window])
    part = lazy(data)[window]
    pixels = np.empty(part.shape, part.dtype)
    store(part, pixels, cancel=cancel)
    return pixels


def replace(data: Stored, window: Box, patch: Array) -> Any:
    """Return an array with one window replaced, lazily unless all is in memory."""
    if tuple(patch.shape) == tuple(data.shape):
        return patch
    if in_memory(data) and in_memory(patch) and fits_in_memory(data):
        result = data.copy()
        result[window] = patch
        return result
    return _splice(lazy(data), window, lazy(patch), axis=0)


def snapshot(labels: Stored) -> Stored:
    """Return a mask's array as it is now, safe from strokes that are yet to come."""
    if in_memory(labels):
        return labels.copy() if fits_in_memory(labels) else labels
    # This copies a graph or compressed chunks. What is on disk is only referred to.
    cheap_to_copy = type(labels).__module__.partition(".")[0] in ("dask", "zarr")
    return copy.deepcopy(labels) if cheap_to_copy else labels


def blank_labels(shape: tuple[int, ...], plane: tuple[int, int]) -> Any:
    """Return an array of zeros that can be painted on, of any size."""
    if math.prod(shape) <= MAX_DENSE_MASK_BYTES:
        return np.zeros(shape, np.uint8)
    zarr = require("zarr", f"A mask of shape {shape}")
    chunks = [CHUNK_SIDE // 4 if axis in plane else 1 for axis in range(len(shape))]
    return zarr.zeros(shape, chunks=tuple(chunks), dtype=np.uint8)


def _splice(array: da.Array, window: Box, patch: da.Array, axis: int) -> da.Array:
    # Unlike an assignment, this never computes the chunks that are replaced.
    if axis == len(window):
        return patch
    before = (slice(None),) * axis
    part = window[axis]
    pieces = [
        array[(*before, slice(0, part.start))],
        _splice(array[(*before, part)], window, patch, axis + 1),
        array[(*before, slice(part.stop, None))],
    ]
    joined: da.Array = da.concatenate([p for p in pieces if p.shape[axis]], axis)
    return joined


class _Reader:
    """Hides an array's `copy` method, which dask would call on it."""

    def __init__(self, data: Stored) -> None:
        self._data = data
        self.shape, self.dtype, self.ndim = data.shape, data.dtype, len(data.shape)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self._data[key])
