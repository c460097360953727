"""A run written as Python or as a shell command."""

from dataclasses import replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_qwp.base.boxes import Box, box_shape, within
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.results import MASK_KEY
from napari_qwp.plugin.model.inputs import Inputs
from napari_qwp.record import RECORD_KEY, read_settings
from napari_qwp.settings import Settings
from napari_qwp.spelling import shell_command

# The letters by which the command line knows a file's axes.
_AXIS_LETTERS = ("t", "z")


def python_for_settings(settings: Settings) -> str:
    """Return the call for these settings, on arrays named `image` and `mask`."""
    return "\n".join([_import_line(settings), "", f"restored = {_call(settings)}", ""])


def python_for_result(result: Image) -> str:
    """Return the code that repeats a result in napari's console."""
    record, source = result.metadata[RECORD_KEY], origins.source_of(result)
    settings, order = read_settings(record), record["axis_order"]
    colour = [len(order)] if result.rgb else []
    shape = arrays.full_resolution(result).shape
    region, context = (
        tuple(slice(*part) for part in record[name]) for name in ("region", "context")
    )
    # Names are the user's text: `repr` keeps them strings.
    name = record["source"] if source is None else source.name
    image = f"viewer.layers[{name!r}].data"
    if source is not None and source.multiscale:
        image += "[0]"
    imports = []
    if record["filled_count"] is None:
        imports, image = ["import dask.array as da"], f"da.asarray({image})"
    image += _index(context, shape)
    if not imports and not (
        source and arrays.in_memory(arrays.full_resolution(source))
    ):
        imports, image = ["import numpy as np"], f"np.asarray({image})"
    back = _transpose([*np.argsort(order).tolist(), *colour])
    inner = _index(within(region, context), box_shape(context))
    lines = [
        *imports,
        _import_line(settings),
        "",
        f"image = {image}{_transpose([*order, *colour])}",
        f"mask = viewer.layers[{result.name!r}].metadata[{MASK_KEY!r}]",
        f"restored = {_call(settings)}{back}{inner}",
    ]
    return "\n".join([*lines, ""])


def command_for(inputs: Inputs, settings: Settings) -> str:
    """Return the command that applies these settings to the layers' files."""
    image, axis = inputs.sources[0], inputs.stack_axis
    paths = {"image": origins.path_of(image)}
    if inputs.mask is not None:
        paths["mask"] = origins.path_of(inputs.mask)
    # A file may have a channel axis that its layers lack, so a letter is safer.
    letter = None if axis is None else image.axis_labels[axis].lower()
    by_letter = letter in _AXIS_LETTERS
    command = shell_command(
        replace(settings, stack_axis=None if by_letter else axis),
        **{name: str(path) for name, path in paths.items() if path},
    )
    return f"{command} --stack-axis {letter}" if by_letter else command


def command_advice(viewer: ViewerModel, inputs: Inputs) -> list[str]:
    """Say what to put into the command, and where it departs from the viewer."""
    image, mask, view = inputs.sources[0], inputs.mask, inputs.view
    advice = [] if origins.path_of(image) else ["IMAGE is your file or folder."]
    if mask is None:
        advice.append("MASK is a mask file; for none, leave out --mask MASK.")
    elif origins.path_of(mask):
        advice.append("If you have painted on the mask, save it again first.")
    else:
        advice.append("For MASK, save the mask layer with File > Save Selected Layers.")
    advice.append("OUT is the file or folder to write.")
    departures = {
        "fills the file's planes": view.order != tuple(range(len(view.shape))),
        "fills every slice": not inputs.whole_stack,
        "fills every channel": inputs.sources != origins.channels_of(viewer, image),
        "fills every label": inputs.label is not None,
        "needs a mask that matches the image pixel for pixel": (
            inputs.placement is not None and not inputs.placement.exact
        ),
    }
    if found := [text for text, applies in departures.items() if applies]:
        advice.append(f"Unlike here, the command {' and '.join(found)}.")
    return advice


def _import_line(settings: Settings) -> str:
    return f"from napari_qwp import {'Tuning, ' if settings.tuning else ''}inpaint"


def _call(settings: Settings) -> str:
    given = {name: repr(value) for name, value in settings.changed().items()}
    if settings.tuning is not None:
        parts = (f"{name}={value!r}" for name, value in settings.tuning.given().items())
        given["tuning"] = f"Tuning({', '.join(parts)})"
    keywords = "".join(f", {name}={value}" for name, value in given.items())
    return f"inpaint(image, mask{keywords})"


def _index(window: Box, shape: tuple[int, ...]) -> str:
    parts = [
        ":" if part.stop - part.start == length else f"{part.start}:{part.stop}"
        for part, length in zip(window, shape, strict=False)
    ]
    while parts and parts[-1] == ":":
        parts.pop()
    return f"[{', '.join(parts)}]" if parts else ""


def _transpose(order: list[int]) -> str:
    return "" if order == sorted(order) else f".transpose{tuple(order)}"
