"""New Labels layers that lie exactly over an image."""

import math
import re
import weakref
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_qwp.base.types import Floats
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Array, blank_labels
from napari_qwp.plugin.layers.geometry import View, translation_of
from napari_qwp.plugin.layers.style import mask_style, transforms_of

# napari draws a Labels plane as one texture, and most graphics cards stop here.
MAX_MASK_SIDE = 16384
# A larger image is not searched for its values on the GUI thread.
MAX_EXAMINED_VALUES = 2**26
_SAMPLE = 2**12
_two_valued: "weakref.WeakKeyDictionary[Layer, tuple[int, bool]]" = (
    weakref.WeakKeyDictionary()
)


def is_mask_name(name: str) -> bool:
    """Return whether a file's stem or a layer's name ends in the word "mask"."""
    return bool(re.search(r"(^|[^a-z])mask\d*$", name, re.IGNORECASE))


def is_mask_like(layer: Layer) -> bool:
    """Return whether a layer is named as a mask, or is an image of two values."""
    return is_mask_name(layer.name) or (
        isinstance(layer, Image) and has_two_values(layer)
    )


def has_two_values(layer: Layer) -> bool:
    """Return whether a layer is small enough to examine, and holds just two values."""
    data = arrays.full_resolution(layer) if isinstance(layer, Image | Labels) else None
    if not arrays.in_memory(data) or data.size > MAX_EXAMINED_VALUES:
        return False
    if _two_valued.get(layer, (None,))[0] != id(data):
        few = len(np.unique(data.flat[:: data.size // _SAMPLE | 1])) <= 2
        low, high = (data.min(), data.max()) if few else (0, 0)
        _two_valued[layer] = (
            id(data),
            bool(low < high and np.isin(data, (low, high)).all()),
        )
    return _two_valued[layer][1]


def blank_mask(view: View, *, per_slice: bool) -> Any:
    """Return zeros with the image's axes: for each slice, or one plane for all."""
    step = math.ceil(max(view.shape[axis] for axis in view.plane) / MAX_MASK_SIDE)
    shape = [length if per_slice else 1 for length in view.shape]
    for axis in view.plane:
        shape[axis] = math.ceil(view.shape[axis] / step)
    return blank_labels(tuple(shape), view.plane)


def add_mask(
    viewer: ViewerModel, image: Image, data: Array, suffix: str = "mask"
) -> Labels:
    """Add a mask over an image, with the brush ready.

    `data` has the image's axes, and is stretched over it: along an axis of length 1
    it serves every slice.
    """
    view = View.of(viewer, image)
    stretch = np.divide(view.shape, data.shape)
    one_plane = view.stack_axes and all(data.shape[a] == 1 for a in view.across)
    if one_plane and view.plane == (image.ndim - 2, image.ndim - 1):
        data, options = _last_plane(data), _plane_transforms(image, stretch[-2:])
    else:
        # napari lays a 2D layer along the last two axes only. In any other plane, one
        # very thick slice does the same job.
        options = transforms_of(image)
        if (stretch != 1).any():
            options["scale"] = image.scale * stretch
            options["translate"] = translation_of(image, (stretch - 1) / 2)
    mask = Labels(data, name=f"{image.name} {suffix}", **options, **mask_style())
    origins.register(mask, "mask", image)
    viewer.add_layer(mask)
    mask.mode = "paint"
    return mask


def _last_plane(data: Array) -> Any:
    if isinstance(data, np.ndarray):
        return data.reshape(data.shape[-2:])
    return np.asarray(data[(0,) * (data.ndim - 2)])


def _plane_transforms(image: Image, stretch: Floats) -> dict[str, Any]:
    options = {
        name: getattr(image, name)[-2:]
        for name in ("scale", "translate", "units", "axis_labels")
    }
    origin = np.array(image.data_to_world(np.zeros(image.ndim)))
    steps = [image.data_to_world(step) - origin for step in np.eye(image.ndim)[-2:]]
    # Whatever rotation, shear and affine do within the plane goes into one affine.
    affine = np.eye(3)
    affine[:2, :2] = np.transpose(steps)[-2:] / options["scale"]
    affine[:2, 2] = origin[-2:] - affine[:2, :2] @ options["translate"]
    options["translate"] = options["translate"] + options["scale"] * (stretch - 1) / 2
    options["scale"] = options["scale"] * stretch
    return options | {"affine": affine}
