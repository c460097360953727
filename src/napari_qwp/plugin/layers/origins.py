"""Which layers the plugin made, and from what."""

import weakref
from dataclasses import dataclass
from typing import Literal

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_qwp.plugin.layers.events import GEOMETRY_EVENTS, events_of
from napari_qwp.plugin.layers.geometry import same_grid
from napari_qwp.plugin.layers.pictures import Opened

Role = Literal["mask", "result", "preview", "difference", "filled"]
# The Image layers that hide their source.
OVER_SOURCE: tuple[Role, ...] = ("result", "preview", "difference")


@dataclass
class _Origin:
    role: Role
    # The layer that it was made from, the one that this was made from, and so on.
    ancestors: list["weakref.ref[Image]"]
    run: object
    ours: bool = False

    def give_up(self, event: object = None) -> None:
        self.ours = False


# Kept beside the layers, so that their metadata stays plain and frees deleted sources.
_origins: "weakref.WeakKeyDictionary[Layer, _Origin]" = weakref.WeakKeyDictionary()


def channel_of(layer: Layer) -> int | None:
    """Return which of its file's channels a layer is, if the plugin has read it."""
    return opened.channel if (opened := Opened.of(layer)) else None


def series_of(layer: Layer) -> int | None:
    """Return which of its file's images a layer is, if the file has several."""
    return opened.series if (opened := Opened.of(layer)) else None


def path_of(layer: Layer) -> str | None:
    """Return the file that a layer was read from, if any."""
    return opened.path if (opened := Opened.of(layer)) else layer.source.path


def register(layer: Layer, role: Role, source: Image, run: object = None) -> None:
    """Note what a new layer is. The results for one image's channels share a `run`."""
    earlier = _origins[source].ancestors if source in _origins else []
    _origins[layer] = _Origin(role, [weakref.ref(source), *earlier], run)


def claim(layer: Layer) -> None:
    """Let the plugin replace a layer that it made, until the user changes it."""
    _origins[layer].ours = True
    for emitter in events_of([layer], "name", "paint", *GEOMETRY_EVENTS):
        emitter.connect(_origins[layer].give_up)


def adopt(layer: Layer) -> None:
    """Make a layer the user's, whoever made it."""
    if layer in _origins:
        _origins[layer].give_up()


def is_ours(layer: Layer) -> bool:
    """Return whether the plugin may remove a layer."""
    return (
        layer in _origins
        and _origins[layer].ours
        and not getattr(layer, "locked", False)
    )


def role_of(layer: Layer) -> Role | None:
    """Return what the plugin made a layer for; None for the user's own."""
    return _origins[layer].role if layer in _origins else None


def source_of(layer: Layer) -> Image | None:
    """Return the layer that another was made from, if it still exists."""
    return next(iter(ancestors_of(layer)), None)


def ancestors_of(layer: Layer) -> list[Image | None]:
    """Return a layer's source, its source and so on; None for one that is gone."""
    return [ref() for ref in _origins[layer].ancestors] if layer in _origins else []


def original_of(layer: Layer) -> Image:
    """Return the first layer in a chain of results, as far back as they exist."""
    return [layer, *(x for x in ancestors_of(layer) if x is not None)][-1]


def root_of(viewer: ViewerModel, layer: Layer) -> Image:
    """Return the first layer in a chain of results that is still in the viewer."""
    return [
        layer,
        *(x for x in ancestors_of(layer) if x is not None and x in viewer.layers),
    ][-1]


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


def descendants(viewer: ViewerModel, sources: list[Image], *roles: Role) -> list[Layer]:
    """Return what `made_from` does, and also what was made from those layers."""
    return [
        layer
        for layer in viewer.layers
        if role_of(layer) in roles and any(x in sources for x in ancestors_of(layer))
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
    one_origin = one_origin and series_of(first) == series_of(second)
    return split and one_origin and same_grid(first, second)
