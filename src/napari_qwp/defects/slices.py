"""Reading an image of any layout a few planes at a time."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.axes import Axes
from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.base.types import Mask
from napari_qwp.settings import whole_number

SliceRule = Callable[[NDArray[Any]], Mask]

# Slices are ranked five at a time: enough to outvote a blank one or a passing spot.
GROUP_SLICES = 5
# More slices add nothing to what is known of a sensor, and may take hours to read.
MAX_SLICES = 200


def as_slices(image: Any, channel_axis: int | None) -> Any:
    """Check an image and view it as (..., channel, row, col), lazy unless in memory."""
    if not hasattr(image, "shape") or isinstance(image, np.ndarray | np.generic):
        image = np.asarray(image)
    if np.dtype(image.dtype).kind not in "iuf":
        raise TypeError(f"the image must hold integers or floats, not {image.dtype}")
    if channel_axis is not None:
        channel_axis = whole_number("channel_axis", channel_axis)
    axes = Axes.of(image.shape, channel_axis)
    if 0 in image.shape:
        raise ValueError(f"the image is empty: its shape is {image.shape}")
    if not isinstance(image, np.ndarray):
        image = da.asarray(image)
    return axes.arrange(image)[..., 0, :, :, :]


def map_slices(rule: SliceRule, slices: Any, cancel: Cancel | None = None) -> Any:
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


def still_planes(
    slices: Any, channel: int, signs: list[int], cancel: Cancel | None = None
) -> list[NDArray[Any]]:
    """Average a channel over the stack, keeping what stays put and little else.

    For sign 1 a pixel is bright in the result if it is in most slices; for -1, dark.
    """
    planes = slices[..., channel, :, :]
    outer = planes.shape[:-2]
    count = math.prod(outer)
    if count == 1:
        return [np.asarray(planes).reshape(planes.shape[-2:])] * len(signs)
    chosen = np.linspace(0, count - 1, min(count, MAX_SLICES)).round().astype(int)
    totals = [np.zeros(planes.shape[-2:]) for _ in signs]
    terms = np.zeros(planes.shape[-2:], np.uint8)
    for numbers in np.array_split(chosen, max(1, len(chosen) // GROUP_SLICES)):
        check_cancel(cancel)
        members = [planes[np.unravel_index(number, outer)] for number in numbers]
        group = np.asarray(np.stack(members))
        finite = np.isfinite(group)
        if not finite.all():
            group[~finite] = np.nan
        group.sort(axis=0)
        known = finite.sum(axis=0, dtype=np.int8)
        for sign, total in zip(signs, totals, strict=True):
            # The value that two thirds of the slices reach; NaN is sorted last.
            rank = known // 3 if sign > 0 else known - 1 - known // 3
            reached = np.take_along_axis(group, rank[None], axis=0)[0]
            # A sum past the range of floats counts as no number.
            with np.errstate(over="ignore"):
                np.add(total, reached, out=total, where=known > 0)
        terms += known > 0
    for total in totals:
        total[terms == 0] = np.nan
        total /= np.maximum(terms, 1)
    return totals
