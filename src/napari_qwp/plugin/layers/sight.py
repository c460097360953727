"""Which image the user is looking at, and which of its results."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_qwp.plugin.layers import origins
from napari_qwp.plugin.layers.geometry import same_grid
from napari_qwp.plugin.layers.style import blends

# An image is out of sight once an opaque one lies over this share of it.
COVERED_SHARE = 0.5


def shown_result(viewer: ViewerModel, image: Image) -> Image | None:
    """Return the topmost visible result made from an image, or else the topmost."""
    found = origins.descendants(viewer, [image], "result")
    return max(reversed(found), key=lambda layer: layer.visible, default=None)


def front(viewer: ViewerModel, image: Image) -> Image:
    """Return the layer that stands for an image on screen: itself, or a result."""
    return shown_result(viewer, image) or image


def all_channels(viewer: ViewerModel, image: Image) -> list[Image]:
    """Return an image's channels before any repair; for a deleted one, its result."""
    root = origins.root_of(viewer, image)
    own = origins.channels_of(viewer, root)

    def stands_in(layer: Layer) -> bool:
        roles = {origins.role_of(layer), origins.role_of(root)}
        return (
            roles in ({"result"}, {"result", None})
            and isinstance(layer, Image)
            and origins.root_of(viewer, layer) is layer
            and (blends(layer) or blends(root))
            and layer.colormap.name != root.colormap.name
            and same_grid(layer, root)
        )

    return [layer for layer in viewer.layers if layer in own or stands_in(layer)]


def faces(viewer: ViewerModel, image: Image) -> list[Image]:
    """Return every layer that shows an image: its channels, and their results."""
    channels = all_channels(viewer, image)
    return channels + origins.descendants(viewer, channels, *origins.OVER_SOURCE)


def cover_of(viewer: ViewerModel, image: Image) -> Image | None:
    """Return the layer of another image that hides this one, if any does."""
    own, layers = faces(viewer, image), list(viewer.layers)
    top = max((layers.index(face) for face in own if face.visible), default=len(layers))
    for layer in reversed(layers[top + 1 :]):
        opaque = isinstance(layer, Image) and layer.visible and not blends(layer)
        if opaque and layer not in own and _share_under(image, layer) >= COVERED_SHARE:
            return None if viewer.canvas.grid.enabled else layer
    return None


def in_sight(viewer: ViewerModel, image: Image) -> bool:
    """Return whether an image, or something made from it, can be seen."""
    return any(face.visible for face in faces(viewer, image)) and not cover_of(
        viewer, image
    )


def _share_under(image: Image, layer: Image) -> float:
    own, other = (x.extent.world[:, -2:] for x in (image, layer))
    common = np.minimum(own[1], other[1]) - np.maximum(own[0], other[0])
    return float(np.prod(common.clip(0)) / (np.prod(own[1] - own[0]) or 1))
