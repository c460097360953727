"""Checks on the arrays and callbacks that users pass."""

import math
from typing import Any

import dask.array as da
import numpy as np

from napari_qwp.base.axes import Axes


def as_image(image: Any) -> Any:
    """Return a NumPy or dask array of real numbers, without a copy."""
    return _real_array("image", image)


def as_mask(mask: Any, axes: Axes, *, lazy: bool) -> Any:
    """Return a mask with the image's axes, of length 1 where it is broadcast."""
    if mask is None:
        mask = np.broadcast_to(False, [axes.shape[axis] for axis in axes.plane])
    aligned = axes.align_mask(_real_array("mask", mask))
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
    if np.ma.is_masked(given):
        raise TypeError(
            f"the {name} is a masked array, whose mask would be lost: pass "
            "array.data as the image and array.mask as the mask"
        )
    array = given if isinstance(given, da.Array) else np.asarray(given)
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
