"""From the mask that a user gives to the pixels that are filled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.pipeline.axes import Axes


def filled_pixels(
    image: Any, mask: Any = None, *, channel_axis: int | None = None, grow: int = 0
) -> Any:
    """Return which pixels `inpaint` fills; lazy if the image is."""
    axes = Axes.of(image.shape, channel_axis)
    missing = ~np.isfinite(image)
    if mask is None:
        return missing
    mask = axes.align_mask(mask) != 0
    if grow:
        mask = np.array(mask)
        planes = axes.arrange(mask)
        for index in np.ndindex(planes.shape[:-2]):
            if planes[index].any():
                planes[index] = ndimage.distance_transform_edt(~planes[index]) <= grow
    return missing | mask
