"""The public defect finders."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.cancel import Cancel
from napari_qwp.base.types import Mask
from napari_qwp.defects import values
from napari_qwp.defects.lines import (
    DEFAULT_MAX_WIDTH,
    DEFAULT_MIN_LENGTH,
    dropped_lines,
)
from napari_qwp.defects.options import number, positive_number
from napari_qwp.defects.pixels import DEAD, DEFAULT_THRESHOLD, HOT, outliers
from napari_qwp.defects.slices import (
    SliceRule,
    as_slices,
    map_slices,
    still_planes,
    with_nan,
)
from napari_qwp.defects.specks.finder import SPECK_THRESHOLD, still_scores
from napari_qwp.settings import whole_number

DESCRIPTIONS = {
    "hot": "Pixels and tiny clusters far brighter than their surroundings. "
    "In a stack, those that stay put from slice to slice.",
    "dead": "Pixels and tiny clusters far darker than their surroundings. "
    "In a stack, those that stay put from slice to slice.",
    "lines": "Rows and columns, or parts of them, that the scan dropped.",
    "specks": "Dust, hairs, thin scratches and cosmic-ray tracks, but also stars and "
    "vesicles. In a stack, dust on the sensor.",
    "saturated": "Pixels clipped at the brightest value that the detector can give.",
    "nan": "Pixels that hold no number: NaN or infinity.",
    "value": "Pixels equal to this value, such as the gaps between detector tiles.",
}


def find_defects(
    image: Any,
    *,
    hot: bool = False,
    dead: bool = False,
    lines: bool = False,
    specks: bool = False,
    saturated: bool = False,
    nan: bool = False,
    value: float | None = None,
    channel_axis: int | None = None,
    cancel: Cancel | None = None,
) -> Any:
    """Find several kinds of defect at once, each with its finder's defaults.

    Parameters
    ----------
    image : array
        A NumPy, dask, zarr, xarray or tensorstore array of integers or floats. The
        last two axes other than `channel_axis` are the plane. The masked entries of a
        masked array are neither marked nor compared with.
    hot, dead, lines, specks, saturated, nan : bool
        The kinds to look for.
    value : number, optional
        Also mark the pixels that equal this.
    channel_axis : int, optional
        The axis of colours or channels.
    cancel : callable, optional
        Polled during the search; when it returns true, `Cancelled` is raised.
        A lazy result does not keep it.

    Returns
    -------
    array of bool
        A mask for `inpaint`. It is one plane if only hot pixels, dead pixels and
        specks are asked for. Otherwise it has the image's shape less the channel axis,
        and is a dask array unless the image is in memory.
    """
    slices = as_slices(image, channel_axis)
    rules: list[SliceRule] = []
    if lines:
        poll = cancel if isinstance(slices, np.ndarray) else None
        rules.append(_line_rule(DEFAULT_MIN_LENGTH, DEFAULT_MAX_WIDTH, poll))
    if saturated:
        rules.append(values.saturated)
    if nan:
        rules.append(values.not_finite)
    if value is not None:
        rules.append(partial(values.equal_to, value=number("value", value)))
    signs = [sign for sign, wanted in ((HOT, hot), (DEAD, dead)) if wanted]
    sensor = _sensor_defects(slices, signs, DEFAULT_THRESHOLD, cancel)
    if specks:
        sensor |= still_scores(slices, [HOT, DEAD], cancel) > SPECK_THRESHOLD
    if not rules:
        return sensor
    mask = map_slices(partial(_any_rule, rules), slices, cancel)
    mask |= sensor
    return mask


def find_hot_pixels(
    image: Any,
    *,
    channel_axis: int | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    each_slice: bool = False,
) -> Any:
    """Find pixels, and clusters of up to nine, far brighter than their surroundings.

    Parameters
    ----------
    image : array
        As for `find_defects`.
    channel_axis : int, optional
        The axis of colours or channels. A defect in any channel marks the pixel.
    threshold : float
        How far a pixel must stand out, in units of the roughness around it.
    each_slice : bool
        Search each slice alone, for passing defects such as cosmic rays. By default
        the stack is searched as a whole, for the pixels that stay wrong.

    Returns
    -------
    array of bool
        One plane; with `each_slice`, the image's shape less the channel axis, and
        lazy if the image is.
    """
    return _find_outliers(as_slices(image, channel_axis), HOT, threshold, each_slice)


def find_dead_pixels(
    image: Any,
    *,
    channel_axis: int | None = None,
    threshold: float = DEFAULT_THRESHOLD,
    each_slice: bool = False,
) -> Any:
    """Find pixels, and clusters of up to nine, far darker than their surroundings.

    Parameters
    ----------
    image, channel_axis, threshold, each_slice
        As for `find_hot_pixels`.

    Returns
    -------
    array of bool
        As for `find_hot_pixels`.
    """
    return _find_outliers(as_slices(image, channel_axis), DEAD, threshold, each_slice)


def find_dropped_lines(
    image: Any,
    *,
    channel_axis: int | None = None,
    min_length: int = DEFAULT_MIN_LENGTH,
    max_width: int = DEFAULT_MAX_WIDTH,
) -> Any:
    """Find the rows and columns that a scan dropped, in each slice.

    A line that holds one value is found in whole or in part. One that is only too
    dark or too bright is found if it crosses the plane.

    Parameters
    ----------
    image : array
        As for `find_defects`.
    channel_axis : int, optional
        The axis of colours or channels. A defect in any channel marks the pixel.
    min_length : int
        The shortest part of a line to mark, in pixels.
    max_width : int
        The most adjacent lines to mark.

    Returns
    -------
    array of bool
        The image's shape less the channel axis; lazy if the image is.
    """
    rule = _line_rule(
        whole_number("min_length", min_length, 2),
        whole_number("max_width", max_width, 1),
    )
    return map_slices(rule, as_slices(image, channel_axis))


def find_saturated(
    image: Any, *, channel_axis: int | None = None, level: float | None = None
) -> Any:
    """Find the pixels that are clipped at the detector's ceiling.

    Parameters
    ----------
    image : array
        As for `find_defects`.
    channel_axis : int, optional
        The axis of colours or channels. Any channel but alpha marks the pixel.
    level : number, optional
        Mark the pixels at or above this. By default a plane's highest value is taken
        if it is the top of the dtype or of an 8- to 16-bit converter, such as 4095,
        or if pixels pile up at it.

    Returns
    -------
    array of bool
        The image's shape less the channel axis; lazy if the image is.
    """
    if level is not None and math.isnan(level := number("level", level)):
        raise ValueError("level must be a number, not NaN")
    rule = partial(values.saturated, level=level)
    return map_slices(rule, as_slices(image, channel_axis))


def find_nan(image: Any, *, channel_axis: int | None = None) -> Any:
    """Find the pixels that are NaN or infinite.

    Parameters
    ----------
    image : array
        As for `find_defects`.
    channel_axis : int, optional
        The axis of colours or channels. Any channel marks the pixel.

    Returns
    -------
    array of bool
        The image's shape less the channel axis; lazy if the image is.
    """
    return map_slices(values.not_finite, as_slices(image, channel_axis))


def find_value(image: Any, value: float, *, channel_axis: int | None = None) -> Any:
    """Find the pixels that equal a value, such as the gaps between detector tiles.

    Parameters
    ----------
    image : array
        As for `find_defects`.
    value : number
        The value to find, compared in the image's precision.
    channel_axis : int, optional
        The axis of colours or channels. Every channel but alpha must hold the value,
        so 0 finds black and not pure red.

    Returns
    -------
    array of bool
        The image's shape less the channel axis; lazy if the image is.
    """
    rule = partial(values.equal_to, value=number("value", value))
    return map_slices(rule, as_slices(image, channel_axis))


def _find_outliers(slices: Any, sign: int, threshold: float, each_slice: bool) -> Any:
    threshold = positive_number("threshold", threshold)
    if not each_slice:
        return _sensor_defects(slices, [sign], threshold, None)
    rule = partial(_sensor_defects, signs=[sign], threshold=threshold, cancel=None)
    return map_slices(rule, slices)


def _sensor_defects(
    slices: Any, signs: list[int], threshold: float, cancel: Cancel | None
) -> Mask:
    mask = np.zeros(slices.shape[-2:], bool)
    for channel in range(slices.shape[-3] if signs else 0):
        for served, plane, levels in still_planes(slices, channel, signs, cancel):
            found = outliers(plane, levels, threshold, cancel)
            for sign in served:
                mask |= found[sign]
    return mask


def _line_rule(
    min_length: int, max_width: int, cancel: Cancel | None = None
) -> SliceRule:
    rule = partial(
        dropped_lines, min_length=min_length, max_width=max_width, cancel=cancel
    )
    return partial(_any_channel, rule)


def _any_channel(rule: Callable[[NDArray[Any]], Mask], channels: NDArray[Any]) -> Mask:
    return np.asarray(np.any([rule(plane) for plane in with_nan(channels)], axis=0))


def _any_rule(rules: list[SliceRule], channels: NDArray[Any]) -> Mask:
    return np.asarray(np.any([rule(channels) for rule in rules], axis=0))
