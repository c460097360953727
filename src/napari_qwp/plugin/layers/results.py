"""The results, previews and other layers that the plugin shows over a source."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils import Colormap
from numpy.typing import NDArray

from napari_qwp.plugin.layers import origins
from napari_qwp.plugin.layers.arrays import Array
from napari_qwp.plugin.layers.geometry import translation_of
from napari_qwp.plugin.layers.style import (
    appearance_of,
    is_see_through,
    mask_style,
    transforms_of,
)
from napari_qwp.record import RECORD_KEY
from napari_qwp.settings import Settings

FILLED_KEY = f"{RECORD_KEY}_filled"
MASK_KEY = f"{RECORD_KEY}_mask"

_DARKER_TO_BRIGHTER = Colormap(
    ["#30a0ff", "black", "#ff9020"], name="blue-black-orange"
)


@dataclass(frozen=True)
class Outcome:
    """A run's result, with what is needed to trace and repeat it.

    Attributes
    ----------
    data : array
        The restored image, of the source's shape.
    filled : array of bool
        The pixels that were made up, without a colour axis.
    mask : array of bool or None
        The mask that `inpaint` was given.
    record : dict
        The version, the settings and the counts.
    """

    data: Array
    filled: Array
    mask: Array | None
    record: dict[str, Any]


def add_result(
    viewer: ViewerModel, source: Image, outcome: Outcome, *, run: object, alone: bool
) -> Image:
    """Add a result that looks like its source; `alone` if other channels have none."""
    settings = outcome.record["settings"]
    words = [source.name, settings["method"].upper()]
    if settings["quality"] != Settings.quality:
        words.append(settings["quality"])
    result = _image_like(source, outcome.data, " ".join(words), alone=alone)
    result.metadata = {
        RECORD_KEY: outcome.record | {"source": source.name},
        FILLED_KEY: outcome.filled,
        MASK_KEY: outcome.mask,
    }
    if is_see_through(result):
        for layer in [source, *origins.made_from(viewer, [source], "result")]:
            layer.visible = False
    origins.register(result, "result", source, run)
    return _add(viewer, result)


def uncover(viewer: ViewerModel, deleted: Layer) -> None:
    """Show what a deleted see-through result had hidden."""
    source = origins.source_of(deleted)
    if origins.role_of(deleted) != "result" or source not in viewer.layers:
        return
    under: list[Image] = [source, *origins.made_from(viewer, [source], "result")]
    if deleted.visible and not any(layer.visible for layer in under):
        under[-1].visible = True


def make_preview(
    source: Image, plane: NDArray[Any], index: tuple[int, ...], *, alone: bool
) -> Image:
    """Return a layer for one slice of a source, which looks like it."""
    preview = _image_like(source, plane, f"{source.name} preview", alone=alone)
    preview.translate = translation_of(source, index)
    preview.visible = True
    origins.register(preview, "preview", source)
    return preview


def add_difference(
    viewer: ViewerModel, result: Image, data: Array, limit: float
) -> Image:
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
    origins.register(layer, "difference", origins.source_of(result))
    return _add(viewer, layer)


def add_filled(viewer: ViewerModel, result: Image, filled: Array) -> Labels:
    """Add a Labels layer of the pixels that a result made up."""
    layer = Labels(
        filled,
        name=f"{result.name} filled",
        visible=False,
        **transforms_of(result),
        **mask_style(),
    )
    origins.register(layer, "filled", origins.source_of(result))
    return _add(viewer, layer)


def raise_mask(viewer: ViewerModel, mask: Labels, sources: list[Image]) -> None:
    """Move a mask above the layers that cover it, so that strokes can be seen."""
    layers = viewer.layers
    covering = sources + origins.made_from(viewer, sources, *origins.OVER_SOURCE)
    top = max(map(layers.index, covering), default=-1)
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


def _image_like(source: Image, data: Array, name: str, *, alone: bool) -> Image:
    options = transforms_of(source) | appearance_of(source)
    if alone and not is_see_through(source):
        # An opaque layer on top would hide the image's other channels.
        options["blending"] = "additive"
    layer = Image(
        data, name=name, multiscale=isinstance(data, list), visible=False, **options
    )
    layer.contrast_limits_range = source.contrast_limits_range
    layer.contrast_limits = source.contrast_limits
    return layer


def _add(viewer: ViewerModel, hidden: Layer) -> Layer:
    """Show a layer only once it knows the slice, or it would compute its first too."""
    viewer.add_layer(hidden).visible = True
    return hidden
