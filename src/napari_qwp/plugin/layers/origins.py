"""Which layers the plugin made, and from what."""

import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_qwp.plugin.layers.geometry import same_grid

Role = Literal["mask", "result", "preview", "difference", "filled"]
# The Image layers that hide their source.
OVER_SOURCE: tuple[Role, ...] = ("result", "preview", "difference")


@dataclass(frozen=True)
class _Origin:
    role: Role
    source: "weakref.ref[Image]"
    run: object


# Kept beside the layers, so that their metadata stays plain and frees deleted sources.
_origins: "weakref.WeakKeyDictionary[Layer, _Origin]" = weakref.WeakKeyDictionary()
_paths: "weakref.WeakKeyDictionary[Layer, str]" = weakref.WeakKeyDictionary()
_channels: "weakref.WeakKeyDictionary[Layer, int]" = weakref.WeakKeyDictionary()


def note_path(layer: Layer, path: Path, channel: int = 0) -> None:
    """Note the file of a layer that the plugin, and not napari, has read."""
    _paths[layer], _channels[layer] = str(path.absolute()), channel


def channel_of(layer: Layer) -> int | None:
    """Return which of its file's channels a layer is, if the plugin has read it."""
    return _channels.get(layer)


def path_of(layer: Layer) -> str | None:
    """Return the file that a layer was read from, if any."""
    return _paths.get(layer, layer.source.path)


def register(layer: Layer, role: Role, source: Image, run: object = None) -> None:
    """Note what a new layer is. The results for one image's channels share a `run`."""
    _origins[layer] = _Origin(role, weakref.ref(source), run)


def role_of(layer: Layer) -> Role | None:
    """Return what the plugin made a layer for; None for the user's own."""
    return _origins[layer].role if layer in _origins else None


def source_of(layer: Layer) -> Image | None:
    """Return the layer that another was made from, if it still exists."""
    return _origins[layer].source() if layer in _origins else None


def original_of(layer: Layer) -> Image:
    """Return the first layer in a chain of results, as far back as they exist."""
    source = source_of(layer)
    return layer if source is None else original_of(source)


def run_of(layer: Layer) -> object:
    """Return what the results of one run have in common."""
    return _origins[layer].run if layer in _origins else None


def made_from(viewer: ViewerModel, sources: list[Image], *roles: Role) -> list[Layer]:
    """Return the viewer's layers that were made from these, from the bottom up."""
    return [
        layer
        for layer in viewer.layers
        if role_of(layer) in roles and source_of(layer) in sources
    ]


def channels_of(viewer: ViewerModel, image: Image) -> list[Layer]:
    """Return the layers that are channels of one image with this one, itself too."""
    return [
        layer
        for layer in viewer.layers
        if layer is image or (isinstance(layer, Image) and _are_channels(layer, image))
    ]


def _are_channels(first: Image, second: Image) -> bool:
    if first.rgb or second.rgb or role_of(first) != role_of(second):
        return False
    # napari splits an image into layers that add up, each in a colour of its own.
    split = (
        "additive" in (first.blending, second.blending)
        or first.colormap.name != second.colormap.name
    )
    one_origin = run_of(first) is run_of(second) and path_of(first) == path_of(second)
    return split and one_origin and same_grid(first, second)
