"""Checks on the arrays and callbacks that users pass."""

import math
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array
from dask.base import is_dask_collection

from napari_qwp.base.axes import Axes

# A mask of this type has three values: 1 to fill, 0 known, and -1 for no data, which
# is neither. Read as booleans, it is what a fill must not draw on.
ROLES = np.dtype(np.int8)


def as_image(image: Any) -> Any:
    """Return a NumPy or dask array of real numbers, masked or not, without a copy."""
    return _real_array("image", image)


def split_masked(array: Any) -> tuple[Any, Any]:
    """Return an array's values, and which are masked; None if none can be."""
    if isinstance(array, da.Array):
        if isinstance(meta_from_array(array), np.ma.MaskedArray):
            return da.ma.getdata(array), da.ma.getmaskarray(array)
        return array, None
    return np.asarray(array), array.mask if np.ma.is_masked(array) else None


def join_masked(values: Any, hidden: Any) -> Any:
    """Return a masked array, which is lazy if its values are."""
    if not isinstance(values, da.Array):
        return np.ma.masked_array(
            values, np.array(np.broadcast_to(hidden, values.shape))
        )
    hidden = da.broadcast_to(hidden, values.shape).rechunk(values.chunks)
    return da.ma.masked_array(values, hidden)


def as_mask(mask: Any, axes: Axes, *, lazy: bool) -> Any:
    """Return a mask with the image's axes, of length 1 where it is broadcast."""
    if mask is None:
        mask = np.broadcast_to(False, [axes.shape[axis] for axis in axes.plane])
    mask, hidden = split_masked(_real_array("mask", mask))
    if hidden is not None:
        mask = (mask != 0) & ~hidden
    elif mask.dtype == ROLES:
        mask = mask.view(np.uint8)
    aligned = axes.align_mask(mask)
    if isinstance(aligned, da.Array):
        return aligned if lazy else np.asarray(aligned)
    # A mask that is already broadcast must never be spelt out: it could be huge.
    repeated = [
        not step and a not in axes.plane for a, step in enumerate(aligned.strides)
    ]
    return aligned[tuple(slice(1 if once else None) for once in repeated)]


def check_callbacks(**callbacks: object) -> None:
    """Refuse a callback that cannot be called."""
    for name, callback in callbacks.items():
        if callback is not None and not callable(callback):
            raise TypeError(f"{name} must be a function or None, not {callback!r}")


def _real_array(name: str, given: Any) -> Any:
    # xarray and its like hold the array that does the work as their `data`.
    lazy = is_dask_collection(given) and isinstance(getattr(given, "data", 0), da.Array)
    array = given.data if lazy else given
    if not isinstance(array, da.Array | np.ma.MaskedArray):
        array = np.asarray(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"the {name} must hold integers, floats or booleans, not {array.dtype}"
        )
    if math.isnan(array.size):
        raise ValueError(
            f"the {name} has the unknown shape {array.shape}: "
            "call its compute_chunk_sizes() first"
        )
    return array
