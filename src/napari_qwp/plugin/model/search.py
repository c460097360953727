"""Searching the chosen image for defects, which become a new mask."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, whole
from napari_qwp.defects import find_defects
from napari_qwp.files.blocks import store
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.geometry import View, arrange, arrange_back
from napari_qwp.plugin.layers.masks import MAX_MASK_SIDE, add_mask
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.work import Monitor, Work


def search(
    choices: Choices, wanted: dict[str, Any], *, keep: bool
) -> Work[tuple[Array, int]]:
    """Search with these options of `find_defects`, and `keep` what the mask marks."""
    inputs = choices.inputs(with_mask=keep)
    if max(inputs.view.shape[axis] for axis in inputs.view.plane) > MAX_MASK_SIDE:
        raise ValueError("This plane is too large to search here. Try a crop.")

    def deliver(found: tuple[Array, int]) -> str:
        marks, count = found
        if not count:
            return "No defects of these kinds were found."
        image = inputs.sources[0]
        choices.choose("mask", add_mask(choices.viewer, image, marks, "defects"))
        where = ""
        if marks.shape != inputs.view.shape:
            where = " in every slice"
        elif inputs.view.stack_axes:
            where = " in all, in a mask where a stroke changes only its own slice"
        return (
            f"Marked {count:,} pixel{'' if count == 1 else 's'}{where}. "
            "Paint or erase to correct them, then press Inpaint."
        )

    compute = partial(_search, inputs.view, inputs.images, inputs.marked(), wanted)
    return Work("Finding defects", compute, deliver, inputs.layers)


def _search(
    view: View,
    images: list[Stored],
    marked: Callable[[Box], da.Array] | None,
    wanted: dict[str, Any],
    monitor: Monitor,
) -> tuple[Array, int]:
    """Return labels with the image's axes, and how many pixels the search marked."""
    found = None
    for image in monitor.each(images):
        own = find_defects(
            arrange(
                image if arrays.in_memory(image) else arrays.lazy(image), view.order
            ),
            channel_axis=-1 if len(image.shape) > len(view.shape) else None,
            cancel=monitor.cancelled,
            **wanted,
        )
        found = own if found is None else found | own
    assert found is not None
    found = arrange_back(found[(None,) * (len(view.shape) - found.ndim)], view.order)
    if arrays.in_memory(found):
        found = _one_plane_if_alike(found, view)
    marks = found = arrays.lazy(found)
    if marked is not None:
        marks = found | marked(whole(view.shape))
    target = arrays.blank_labels(marks.shape, view.plane)
    planes = math.prod(marks.shape[axis] for axis in view.across)
    monitor.step = (0, 1)
    count = store(
        marks.astype(np.uint8),
        target,
        count=da.broadcast_to(found, marks.shape),
        progress=lambda share: monitor.report(share * planes, planes),
        cancel=monitor.cancelled,
    )
    return target, count


def _one_plane_if_alike(found: NDArray[Any], view: View) -> Any:
    """Make defects of the sensor one plane, so that one edit serves every slice."""
    anywhere = found.any(axis=view.across, keepdims=True)
    alike = np.array_equal(anywhere, found.all(axis=view.across, keepdims=True))
    return anywhere if alike else found
