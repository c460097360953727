"""How the layers that the plugin makes look, and where they lie."""

from contextlib import ExitStack
from typing import Any

from napari.layers import Layer
from napari.utils import CyclicLabelColormap

# napari's first label is a dull brown, which is lost on skin, wood and stained tissue.
_MASK_COLOURS = ["transparent", "magenta", "cyan", "yellow", "lime", "orange", "blue"]
CONTRAST = ("contrast_limits", "gamma")

_TRANSFORMS = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_APPEARANCE = (
    "blending",
    "colormap",
    "contrast_limits",
    "gamma",
    "interpolation2d",
    "interpolation3d",
    "opacity",
    "projection_mode",
    "rendering",
    "rgb",
)


def mask_style() -> dict[str, Any]:
    """Return the arguments for a mask that is easy to see, and to see through."""
    return {"opacity": 0.5, "colormap": CyclicLabelColormap(colors=_MASK_COLOURS)}


def transforms_of(layer: Layer) -> dict[str, Any]:
    """Return the arguments that put a new layer exactly where this one is."""
    copied = {name: getattr(layer, name) for name in _TRANSFORMS}
    return copied | {"affine": layer.affine.affine_matrix.copy()}


def appearance_of(layer: Layer) -> dict[str, Any]:
    """Return the arguments that make a new Image layer look like this one."""
    return {name: getattr(layer, name) for name in _APPEARANCE}


def is_see_through(layer: Layer) -> bool:
    """Return whether what lies under an Image layer shows through it."""
    has_alpha = layer.rgb and layer.data.shape[-1] == 4
    covers = layer.blending.startswith(("translucent", "opaque"))
    return bool(has_alpha or layer.opacity < 1 or not covers)


def set_for_now(undo: ExitStack, owner: object, **values: Any) -> None:
    """Set attributes until a stack is closed. One changed meanwhile is left alone."""
    for name, value in values.items():
        if (before := getattr(owner, name)) != value:
            setattr(owner, name, value)
            undo.callback(_put_back, owner, name, before, getattr(owner, name))


def _put_back(owner: object, name: str, before: object, meanwhile: object) -> None:
    if getattr(owner, name) == meanwhile:
        setattr(owner, name, before)
