"""The public functions."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from scipy import ndimage

from napari_qwp.pipeline.axes import Axes
from napari_qwp.pipeline.cancel import Cancelled
from napari_qwp.pipeline.masks import filled_pixels
from napari_qwp.settings import Settings


def inpaint(
    image: Any,
    mask: Any = None,
    *,
    progress: Callable[[float, int], object] | None = None,
    cancel: Callable[[], bool] | None = None,
    **options: Any,
) -> Any:
    """Fill each missing pixel from its nearest known one."""
    settings = Settings(**options)
    axes = Axes.of(image.shape, settings.channel_axis, settings.stack_axis)
    missing = filled_pixels(
        image, mask, channel_axis=settings.channel_axis, grow=settings.grow
    )
    if isinstance(image, da.Array):
        image = image.rechunk({a: 1 if a in axes.outer else -1 for a in range(image.ndim)})
        options["grow"] = 0
        return da.map_blocks(
            inpaint, image, missing.rechunk(image.chunks), meta=image._meta, **options
        )
    result = np.array(image)
    planes, holes = axes.arrange(result), axes.arrange(np.asarray(missing))
    indices = list(np.ndindex(planes.shape[:-2]))
    for done, index in enumerate(indices, 1):
        if cancel and cancel():
            raise Cancelled
        if holes[index].all():
            raise ValueError(f"slice {index} has no known pixel")
        if holes[index].any():
            near = ndimage.distance_transform_edt(holes[index], None, False, True)
            planes[index] = planes[index][tuple(near)]
        if progress:
            progress(done / planes.shape[-3], len(indices) // planes.shape[-3])
    return result


def estimate_error(image: Any, mask: Any = None, **options: Any) -> float:
    """Estimate the RMS error of the fill by hiding known pixels."""
    hidden = np.roll(filled_pixels(image, mask, channel_axis=options.get("channel_axis")), 17, 0)
    error = inpaint(image, hidden, **options).astype(float) - image
    return float(np.sqrt(np.nanmean(error[hidden] ** 2)))


def warm_up() -> None:
    """Compile or load the kernels."""
