"""What the user should know before the next step."""

import math
from collections.abc import Callable

import numpy as np
from napari.layers import Labels, Shapes

from napari_qwp.base.boxes import box_shape, overlap, whole, widen
from napari_qwp.pipeline.stack.advice import slices_would_help
from napari_qwp.plugin.layers import arrays, sight
from napari_qwp.plugin.layers.geometry import arrange
from napari_qwp.plugin.model.filling.examples import warm_stacks
from napari_qwp.plugin.model.filling.kernels import wait_for_kernels
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.strokes import MAX_SEARCHED_PIXELS
from napari_qwp.plugin.model.wording import counted, tail
from napari_qwp.plugin.model.work import Monitor

# So many slices on either side are compared with the one on screen.
NEARBY = 2


def warnings_for(repair: Repair) -> list[str]:
    """Return what could make the next fill, or the saved file, a surprise."""
    viewer, image, found = repair.viewer, repair.choices.image, []
    if image is not None and (cover := sight.cover_of(viewer, image)) is not None:
        found.append(
            f"The Image, {tail(image.name)}, is hidden under {tail(cover.name)}."
        )
    active = viewer.layers.selection.active
    drawing = isinstance(active, Labels | Shapes) and active.mode != "pan_zoom"
    if drawing and active in repair.choices.masks() and active not in repair.masks():
        found.append(f"To fill what is on {tail(active.name)}, choose it as the Mask.")
    if behind := repair.behind():
        what = "The result is behind the mask"
        if repair.strokes.live and behind[0] in repair.choices.sources():
            what = "Only the preview has the latest strokes"
        elif len(behind) < len(repair.channels()):
            what = f"The result of {tail(behind[0].name)} is behind the mask"
        if repair.strokes.live or repair.result() is not None:
            found.append(f"{what}. Press Inpaint, or Save brings it up to date first.")
    return found


def notes_for(repair: Repair) -> list[str]:
    """Return what to do next, and how the mask is taken."""
    inputs, strokes, notes = repair.ready(), repair.strokes, []
    source = inputs.sources[0]
    others = [mask for mask in strokes.masks(source) if mask is not inputs.mask]
    if not repair.settings().sigma and not others and repair.result() is None:
        if inputs.mask is None:
            notes.append("With no mask, only NaN and infinite pixels are filled.")
        elif not strokes.marks_anything(source, inputs.use):
            verb = "Draw" if isinstance(inputs.mask, Shapes) else "Paint"
            notes.append(
                f"{verb} over the damage, then press Inpaint."
                if inputs.label is None
                else f"Nothing is painted with label {inputs.label} yet."
            )
    if others:
        notes.append(f"The repair also has {counted(len(others), 'other mask')}.")
    return notes + inputs.notes(repair.viewer)


def slices_question(repair: Repair) -> tuple[object, Callable[[Monitor], bool] | None]:
    """Return what tells whether nearby slices would help, if that is worth asking.

    The first value changes whenever the answer may.
    """
    try:
        inputs = repair.choices.inputs()
    except ValueError:
        return None, None
    view, image = inputs.view, inputs.images[0]
    flat = view.shown == view.plane and view.on_screen
    if (
        inputs.mask is None
        or inputs.stack_axis is not None
        or not (flat and view.stack_axes)
    ):
        return None, None
    # Reading these unasked could be slow, or spoil what napari reads meanwhile.
    if (
        arrays.is_foreign(image)
        or not arrays.fits_in_memory(image)
        or math.prod(box_shape(view.window)) > MAX_SEARCHED_PIXELS
    ):
        return None, None
    paint, axis = (
        repair.strokes.coat(inputs.sources[0], inputs.use).paint,
        view.stack_axes[-1],
    )
    near = overlap(widen(view.window, NEARBY), whole(view.shape))[axis]
    window = (*view.window[:axis], near, *view.window[axis + 1 :])
    size = (box_shape(window)[axis], *(view.shape[a] for a in view.plane))

    def ask(monitor: Monitor) -> bool:
        if not paint.read(view.window).any():
            return False
        wait_for_kernels(monitor, warm_stacks)
        pixels = arrange(arrays.read(image, window, monitor.cancelled), view.order)
        marks = arrange(
            np.broadcast_to(paint.read(window), box_shape(window)), view.order
        )
        grey = pixels.reshape(*size, -1)[..., 0]
        return slices_would_help(
            grey, marks.reshape(size), view.index[axis] - near.start
        )

    return (id(image), inputs.use, view, repair.strokes.revision), ask
