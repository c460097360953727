"""The results, previews and other layers that the plugin shows over a source."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils import Colormap
from numpy.typing import NDArray

from napari_qwp.plugin.layers import origins, sight
from napari_qwp.plugin.layers.arrays import Array
from napari_qwp.plugin.layers.geometry import translation_of
from napari_qwp.plugin.layers.origins import Role
from napari_qwp.plugin.layers.style import (
    appearance_of,
    is_see_through,
    mask_style,
    transforms_of,
)
from napari_qwp.record import RECORD_KEY

FILLED_KEY = f"{RECORD_KEY}_filled"
MASK_KEY = f"{RECORD_KEY}_mask"
MASKS_KEY = f"{RECORD_KEY}_masks"
GAPS_KEY = f"{RECORD_KEY}_gaps"

_DARKER_TO_BRIGHTER = Colormap(
    ["#30a0ff", "black", "#ff9020"], name="blue-black-orange"
)


def make_result(
    viewer: ViewerModel,
    source: Image,
    data: Array | list[Array],
    name: str,
    run: object,
) -> Image:
    """Return a layer that looks as its source, or its last result, does on screen."""
    result = _image_like(viewer, source, data, name)
    origins.register(result, "result", source, run)
    return result


def add_result(viewer: ViewerModel, result: Image, stale: list[Image]) -> None:
    """Show a result in place of stale ones. A mask that is selected stays so."""
    layers, name, source = viewer.layers, result.name, origins.source_of(result)
    details = origins.made_from(viewer, stale, "difference", "filled")
    take_selection = all(isinstance(layer, Image) for layer in layers.selection)
    visible = is_switched_on(viewer, source)
    with keeping_selection(viewer):
        insert_over(viewer, source, result)
        # Only once it knows the slice, or it would compute its first one too.
        result.visible = visible
        for layer in under(viewer, source, result):
            layer.visible = False
        for layer in (*filter(origins.is_ours, details), *stale):
            layers.remove(layer)
    if take_selection:
        layers.selection.active = result
    result.name = name
    origins.claim(result)


def insert_over(viewer: ViewerModel, source: Image, layer: Image) -> None:
    """Put a layer on top of the images in sight; for a channel, of that channel."""
    if is_channel(viewer, source):
        below = [source, *origins.descendants(viewer, [source], "result", "preview")]
    else:
        # Another photo that is switched off must show again when it is switched on.
        below = [x for x in viewer.layers if isinstance(x, Image) and x.visible]
        below += sight.faces(viewer, source)
    place = max(map(viewer.layers.index, below)) + 1
    # Inserting in the middle makes napari's layer list log a warning.
    viewer.layers.append(layer)
    viewer.layers.move(len(viewer.layers) - 1, place)


def under(viewer: ViewerModel, source: Image, layer: Image) -> list[Image]:
    """Return what a layer over a source needs hidden, so that its eye can be trusted.

    It would show through, or it would keep a channel on that the user switches off.
    """
    if not (is_see_through(layer) or is_channel(viewer, source)):
        return []
    root = origins.root_of(viewer, source)
    return [
        x
        for x in (root, *origins.descendants(viewer, [root], "result"))
        if x is not layer
    ]


def is_switched_on(viewer: ViewerModel, source: Image) -> bool:
    """Return whether the user has left a channel, or an image's result, visible."""
    result = sight.shown_result(viewer, source)
    if is_channel(viewer, source):
        return bool(source.visible or (result is not None and result.visible))
    return result is None or bool(result.visible)


def uncover(viewer: ViewerModel, deleted: Layer) -> None:
    """Show what a deleted result had hidden."""
    root = origins.root_of(viewer, deleted)
    if origins.role_of(deleted) == "result" and deleted.visible and root is not deleted:
        left = [root, *origins.descendants(viewer, [root], "result")]
        if not any(layer.visible for layer in left):
            left[-1].visible = True


def bring_to_light(viewer: ViewerModel, result: Image) -> None:
    """Show a result that other results of its image have hidden."""
    root = origins.root_of(viewer, result)
    if sight.front(viewer, root) is not result and not viewer.canvas.grid.enabled:
        for layer in origins.descendants(viewer, [root], "result"):
            layer.visible = layer is result


def make_preview(
    viewer: ViewerModel, source: Image, plane: NDArray[Any], index: tuple[int, ...]
) -> Image:
    """Return a layer for one slice of a source, which looks like it."""
    preview = _image_like(viewer, source, plane, f"{source.name} preview")
    preview.translate = translation_of(source, index)
    preview.visible = is_switched_on(viewer, source) or not is_channel(viewer, source)
    origins.register(preview, "preview", source)
    return preview


def add_difference(
    viewer: ViewerModel, result: Image, data: Array, limit: float
) -> None:
    """Add what a result changed: orange where it is brighter, blue where darker."""
    layer = Image(
        data,
        name=f"{result.name} difference",
        rgb=False,
        colormap=_DARKER_TO_BRIGHTER,
        contrast_limits=(-limit, limit),
        visible=False,
        **transforms_of(result),
    )
    _add_detail(viewer, layer, "difference", result)


def add_filled(viewer: ViewerModel, result: Image, filled: Array) -> None:
    """Add a Labels layer of the pixels that a result made up."""
    layer = Labels(
        filled,
        name=f"{result.name} filled",
        visible=False,
        **transforms_of(result),
        **mask_style(),
    )
    _add_detail(viewer, layer, "filled", result)


def raise_mask(viewer: ViewerModel, mask: Layer, image: Image) -> None:
    """Move a mask above the layers that cover it, so that strokes can be seen."""
    layers = viewer.layers
    top = max(map(layers.index, sight.faces(viewer, image)), default=-1)
    if top > layers.index(mask):
        with keeping_selection(viewer):
            layers.move(layers.index(mask), top + 1)


@contextmanager
def keeping_selection(viewer: ViewerModel) -> Iterator[None]:
    """Select again what was selected, with its tool, after layers come or go."""
    selection = viewer.layers.selection
    before = list(selection)
    try:
        yield
    finally:
        kept = [layer for layer in before if layer in viewer.layers]
        if len(kept) == 1:
            selection.active = kept[0]
        elif kept:
            selection.clear()
            selection.update(kept)


def is_channel(viewer: ViewerModel, source: Image) -> bool:
    """Return whether a layer shows one of several channels."""
    return len(sight.all_channels(viewer, source)) > 1


def _image_like(
    viewer: ViewerModel, source: Image, data: Array | list[Array], name: str
) -> Image:
    model = sight.front(viewer, source)
    options = transforms_of(source) | appearance_of(model) | {"rgb": source.rgb}
    layer = Image(
        data, name=name, multiscale=isinstance(data, list), visible=False, **options
    )
    layer.contrast_limits_range = model.contrast_limits_range
    layer.contrast_limits = model.contrast_limits
    return layer


def _add_detail(viewer: ViewerModel, hidden: Layer, role: Role, result: Image) -> None:
    origins.register(hidden, role, result)
    with keeping_selection(viewer):
        # Only once it knows the slice, or it would compute its first one too.
        viewer.add_layer(hidden).visible = True
    origins.claim(hidden)
