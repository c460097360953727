"""A run written as Python or as a shell command."""

from dataclasses import replace

import numpy as np
from napari.layers import Image

from napari_qwp.base.boxes import Box, box_shape, within
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.results import GAPS_KEY, MASK_KEY, MASKS_KEY
from napari_qwp.plugin.model.filling.history import histories
from napari_qwp.plugin.model.filling.refill import with_axes
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.wording import tail
from napari_qwp.record import RECORD_KEY, read_settings
from napari_qwp.settings import Settings
from napari_qwp.spelling import shell_command

# The letters by which the command line knows a file's axes.
_AXIS_LETTERS = ("t", "z")


def python_for(repair: Repair) -> tuple[str, str]:
    """Return code that repeats the result, or has the settings, and what to say."""
    if (result := repair.result()) is not None:
        said = f"Copied the code that repeats {tail(result.name)} in napari's console."
        return _python_for_result(result), said
    settings, image = repair.settings(), repair.choices.image
    if image is not None:
        settings = with_axes(settings, View.of(repair.viewer, image), rgb=image.rgb)
    lines = [_import_line(settings), "", f"restored = {_call(settings)}", ""]
    return "\n".join(lines), "Copied the call for these settings."


def command_for(repair: Repair) -> tuple[str, str]:
    """Return the command that applies the settings to the files, and what to say."""
    inputs, masks = repair.choices.inputs(), repair.masks()
    image, axis = inputs.sources[0], inputs.stack_axis
    paths = {"image": origins.path_of(image)}
    paths["mask"] = origins.path_of(masks[0]) if len(masks) == 1 else None
    # A file may have a channel axis that its layers lack, so a letter is safer.
    letter = None if axis is None else image.axis_labels[axis].lower()
    by_letter = letter in _AXIS_LETTERS
    command = shell_command(
        replace(repair.settings(), stack_axis=None if by_letter else axis),
        **{name: str(path) for name, path in paths.items() if path},
    )
    command += f" --stack-axis {letter}" * by_letter
    if (series := origins.series_of(image)) is not None:
        command += f" --series {series}"
    advice = [] if paths["image"] else ["IMAGE is your file or folder."]
    if not masks:
        advice.append("MASK is a mask file; for none, leave out --mask MASK.")
    elif paths["mask"]:
        advice.append("If you have painted on the mask, use Save mask and name that.")
    else:
        advice.append("For MASK, press Save mask.")
    advice.append("OUT is the file or folder to write.")
    departures = {
        "fills the file's planes": inputs.view.order != tuple(range(image.ndim)),
        "fills every slice": not inputs.whole_stack,
        "fills every channel": inputs.sources
        != origins.channels_of(repair.viewer, image),
        "fills every label": bool(paths["mask"]) and inputs.label is not None,
        "needs a mask that matches the image pixel for pixel": bool(
            paths["mask"] and inputs.placement and not inputs.placement.exact
        ),
    }
    if found := [text for text, applies in departures.items() if applies]:
        advice.append(f"Unlike here, the command {' and '.join(found)}.")
    return command, f"Copied: {command}\n{' '.join(advice)}"


def _python_for_result(result: Image) -> str:
    """One fill gives its region; several are written into the image in turn."""
    history, source = histories[result], origins.source_of(result)
    record = result.metadata[RECORD_KEY]
    # Names are the user's text: `repr` keeps them strings.
    name = record["source"] if source is None else source.name
    data = f"viewer.layers[{name!r}].data" + "[0]" * bool(source and source.multiscale)
    held, fills = f"viewer.layers[{result.name!r}].metadata", history.fills
    lazily = any(fill.details["filled_count"] is None for fill in fills)
    imports = ["import dask.array as da"] * lazily + ["import numpy as np"]
    lines = []
    if len(fills) > 1:
        load = "da.asarray" if lazily else "np.asanyarray"
        lines = [f"restored = {load}({data}).copy()"]
    for number, fill in enumerate(fills):
        details, shape = fill.details, history.data.shape
        settings = replace(read_settings(record), stack_axis=details["stack_axis"])
        order = [*details["axis_order"], *[len(details["axis_order"])] * result.rgb]
        region, context = (
            tuple(slice(*part) for part in details[name])
            for name in ("region", "context")
        )
        image = f"da.asarray({data})" if details["filled_count"] is None else data
        image += _index(context, shape)
        if details["filled_count"] is not None and not arrays.in_memory(history.image):
            masked = arrays.is_masked(history.image)
            image = f"{image}.compute()" if masked else f"np.asarray({image})"
        lines.append(f"image = {image}{_transpose(order)}")
        if len(fills) > 1:
            lines.append(f"mask = {held}[{MASKS_KEY!r}][{number}]")
        else:
            lines.append(f"mask = {held}[{MASK_KEY!r}]")
        call = _call(settings)
        if fill.gaps is not None and fill.mask is not None:
            lines.append(f"gaps = {held}[{GAPS_KEY!r}][{number}]")
            options = f"channel_axis={settings.channel_axis}, grow={settings.grow}"
            lines.append(f"image = gaps.hide(image, mask, {options})")
            call = f"gaps.reveal({call})"
        target = (
            f"restored{_index(region, shape) or '[...]'}"
            if len(fills) > 1
            else "restored"
        )
        back = _transpose(np.argsort(order).tolist())
        inner = _index(within(region, context), box_shape(context))
        lines.append(f"{target} = {call}{back}{inner}")
    imports = [line for line in imports if any(f"{line[-2:]}.as" in x for x in lines)]
    return "\n".join([*imports, _import_line(settings), "", *lines, ""])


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
