"""Streaming a lazy result to a zarr store."""

import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import dask.array as da

from napari_qwp.base.axes import Axes
from napari_qwp.base.cancel import Cancel
from napari_qwp.files.atomic import clear_leftovers, staged
from napari_qwp.files.blocks import store
from napari_qwp.files.extras import require
from napari_qwp.record import RECORD_KEY

# A viewer decodes a whole chunk to show any pixel of it.
MAX_CHUNK_BYTES = 16 * 2**20


def write_zarr(
    array: da.Array,
    path: str | PathLike[str],
    *,
    record: Mapping[str, Any],
    progress: Callable[[float, int], object] | None = None,
    cancel: Cancel | None = None,
) -> da.Array:
    """Stream a dask array to a new zarr store, whole or not at all.

    Parameters
    ----------
    array : dask array
        The pixels, with any chunks.
    path : path
        Where the store will be.
    record : mapping
        What `make_record` returned. It is kept among the store's attributes.
    progress : callable, optional
        Called from any thread with the planes done and their total. The channel
        axis of the record's settings is not counted.
    cancel : callable, optional
        Polled between tasks. If it is true, `Cancelled` is raised.

    Returns
    -------
    dask array
        The store, opened again.

    Raises
    ------
    FileExistsError
        If anything is at `path` already.
    """
    zarr = require("zarr", "Writing a zarr store")
    path = Path(path).absolute()
    axes = Axes.of(array.shape, record.get("settings", {}).get("channel_axis"))
    planes = math.prod(array.shape[axis] for axis in axes.outer)

    def report(share: float) -> None:
        if progress is not None:
            progress(share * planes, planes)

    clear_leftovers(path.parent)
    with staged(path) as new:
        target = zarr.create_array(
            new,
            shape=array.shape,
            dtype=array.dtype,
            chunks=storage_chunks([int(n) for n in array.chunksize], array.itemsize),
            attributes={RECORD_KEY: dict(record)},
        )
        store(array, target, progress=report, cancel=cancel)
    stored: da.Array = da.from_zarr(zarr.open_array(path, mode="r"))
    return stored


def storage_chunks(block: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Return the shape of a block, halved until it is small enough for a chunk."""
    chunk = [max(1, length) for length in block]
    while math.prod(chunk) * itemsize > MAX_CHUNK_BYTES:
        longest = chunk.index(max(chunk))
        chunk[longest] = math.ceil(chunk[longest] / 2)
    return tuple(chunk)
