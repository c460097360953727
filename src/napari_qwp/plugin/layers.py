"""The layers that the plugin adds to a viewer."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels

from napari_qwp.plugin import origins
from napari_qwp.plugin.arrays import blank_labels
from napari_qwp.plugin.geometry import View
from napari_qwp.plugin.job import Outcome
from napari_qwp.plugin.style import (
    MASK_STYLE,
    appearance_of,
    is_see_through,
    transforms_of,
)
from napari_qwp.record import RECORD_KEY
from napari_qwp.settings import Settings

FILLED_KEY = f"{RECORD_KEY}_filled"
MASK_KEY = f"{RECORD_KEY}_mask"


def blank_mask(view: View, *, per_slice: bool) -> Any:
    """Return zeros with the image's axes: for each slice, or one plane for all."""
    shape = [n if per_slice or a in view.plane else 1 for a, n in enumerate(view.shape)]
    return blank_labels(tuple(shape), view.plane)


def add_mask(viewer: Any, image: Any, data: Any, suffix: str = "mask") -> Any:
    """Add a mask over an image, with the brush ready.

    `data` has the image's axes. Along those of length 1 it serves every slice.
    """
    view = View.of(viewer, image)
    options = transforms_of(image)
    shared = [axis for axis in view.across if data.shape[axis] < view.shape[axis]]
    one_plane = all(data.shape[axis] == 1 for axis in view.across)
    if shared and one_plane and view.plane == (image.ndim - 2, image.ndim - 1):
        data, options = _last_plane(data, view), _plane_transforms(image)
    elif shared:
        # napari lays a 2D layer along the last two axes, so use one very thick slice.
        thickness = np.array(
            [n if a in shared else 1 for a, n in enumerate(view.shape)]
        )
        options["scale"] = image.scale * thickness
        options["translate"] = translation_of(image, (thickness - 1) / 2)
    mask = Labels(data, name=f"{image.name} {suffix}", **options, **MASK_STYLE)
    origins.register(mask, "mask", image)
    viewer.add_layer(mask)
    mask.mode = "paint"
    return mask


def translation_of(image: Any, position: Any) -> Any:
    """Return the `translate` of a layer whose first pixel lies at this position."""
    return image.affine.inverse(image.data_to_world(position))


def add_result(
    viewer: Any, source: Any, outcome: Outcome, *, run: object, alone: bool
) -> Any:
    """Add a result that looks like its source; `alone` if other channels have none."""
    settings = outcome.record["settings"]
    words = [source.name, settings["method"].upper()]
    if settings["quality"] != Settings.quality:
        words.append(settings["quality"])
    options = transforms_of(source) | appearance_of(source)
    if alone and not is_see_through(source):
        # An opaque layer on top would hide the image's other channels.
        options["blending"] = "additive"
    result = Image(
        outcome.data,
        name=" ".join(words),
        multiscale=isinstance(outcome.data, list),
        metadata={
            RECORD_KEY: outcome.record | {"source": source.name},
            FILLED_KEY: outcome.filled,
            MASK_KEY: outcome.mask,
        },
        **options,
    )
    result.contrast_limits_range = source.contrast_limits_range
    if is_see_through(result):
        for layer in [source, *origins.made_from(viewer, [source], "result")]:
            layer.visible = False
    origins.register(result, "result", source, run)
    return viewer.add_layer(result)


def add_filled(viewer: Any, result: Any) -> Any:
    """Add a Labels layer of the pixels that a result made up."""
    filled = result.metadata[FILLED_KEY].astype(np.uint8)
    layer = Labels(
        filled, name=f"{result.name} filled", **transforms_of(result), **MASK_STYLE
    )
    origins.register(layer, "filled", origins.source_of(result))
    return viewer.add_layer(layer)


def raise_mask(viewer: Any, mask: Any, sources: list[Any]) -> None:
    """Show a mask above the results that cover it, so that strokes can be seen."""
    layers = viewer.layers
    covering = origins.made_from(viewer, sources, "result", "difference")
    if covering and layers.index(covering[-1]) > layers.index(mask):
        layers.move(layers.index(mask), layers.index(covering[-1]) + 1)
        mask.visible = True


def _last_plane(data: Any, view: View) -> Any:
    if isinstance(data, np.ndarray):
        return data.reshape(data.shape[-2:])
    plane = blank_labels(data.shape[-2:], (0, 1))
    if data.nchunks_initialized:
        plane[...] = data[(0,) * len(view.across)]
    return plane


def _plane_transforms(image: Any) -> dict[str, Any]:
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
    return options | {"affine": affine}
