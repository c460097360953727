"""Reading an image of any layout a few planes at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_qwp.pipeline.axes import Axes
from napari_qwp.pipeline.cancel import check_cancel

Cancel = Callable[[], bool] | None
Mask = NDArray[np.bool_]
SliceRule = Callable[[NDArray[Any]], Mask]

# The median of five slices ignores what shows in only one or two of them.
GROUP_SLICES = 5
# More slices add nothing to what is known of a sensor, and may take hours to read.
MAX_SLICES = 200


def as_slices(image: Any, channel_axis: int | None) -> Any:
    """Check an image and view it as (..., channel, row, col), lazy unless in memory."""
    if not hasattr(image, "shape") or isinstance(image, np.ndarray | np.generic):
        image = np.asarray(image)
    if np.dtype(image.dtype).kind not in "iuf":
        raise TypeError(f"the image must hold integers or floats, not {image.dtype}")
    axes = Axes.of(image.shape, channel_axis)
    if 0 in image.shape:
        raise ValueError(f"the image is empty: its shape is {image.shape}")
    if not isinstance(image, np.ndarray):
        image = da.asarray(image)
    return axes.arrange(image)[..., 0, :, :, :]


def map_slices(rule: SliceRule, slices: Any, cancel: Cancel = None) -> Any:
    """Apply a rule to each (channel, row, col) slice; lazily if the slices are."""
    outer = slices.shape[:-3]
    if isinstance(slices, da.Array):
        return da.map_blocks(
            partial(map_slices, rule),
            slices.rechunk((1,) * len(outer) + (-1, -1, -1)),
            drop_axis=len(outer),
            meta=np.empty((0,) * (len(outer) + 2), bool),
        )
    mask = np.empty(outer + slices.shape[-2:], bool)
    for index in np.ndindex(outer):
        check_cancel(cancel)
        mask[index] = rule(slices[index])
    return mask


def still_plane(slices: Any, channel: int, cancel: Cancel = None) -> NDArray[Any]:
    """Average a channel over the stack, keeping what stays put and little else."""
    planes = slices[..., channel, :, :]
    outer = planes.shape[:-2]
    count = int(np.prod(outer))
    if count == 1:
        return np.asarray(planes).reshape(planes.shape[-2:])
    chosen = np.linspace(0, count - 1, min(count, MAX_SLICES)).round().astype(int)
    total = np.zeros(planes.shape[-2:])
    terms = np.zeros(total.shape, np.uint8)
    for group in np.array_split(chosen, max(1, len(chosen) // GROUP_SLICES)):
        check_cancel(cancel)
        members = [planes[np.unravel_index(number, outer)] for number in group]
        middle = _finite_median(np.asarray(np.stack(members)))
        known = np.isfinite(middle)
        np.add(total, middle, out=total, where=known)
        terms += known
    total[terms == 0] = np.nan
    return np.divide(total, terms, out=total, where=terms > 0)


def _finite_median(planes: NDArray[Any]) -> NDArray[Any]:
    """Take the median over axis 0, in place; `nanmedian` is far slower, and warns."""
    planes_known = np.isfinite(planes)
    if not planes_known.all():
        planes[~planes_known] = np.nan
    planes.sort(axis=0)
    count = planes_known.sum(axis=0, keepdims=True, dtype=np.int8)
    low = np.take_along_axis(planes, (count - 1) // 2, axis=0)[0]
    high = np.take_along_axis(planes, count // 2, axis=0)[0]
    return np.asarray(low / 2 + high / 2)
