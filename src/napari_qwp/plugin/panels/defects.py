"""The Find defects section."""

import math
from typing import Any

import dask.array as da
import numpy as np
from magicgui.widgets import CheckBox

from napari_qwp.base.boxes import whole
from napari_qwp.defects import DESCRIPTIONS, find_defects
from napari_qwp.files.blocks import store
from napari_qwp.plugin import arrays
from napari_qwp.plugin.controls import button, column, halves, row, text_box
from napari_qwp.plugin.geometry import View, arrange, arrange_back
from napari_qwp.plugin.inputs import Inputs
from napari_qwp.plugin.inputs_panel import InputsPanel
from napari_qwp.plugin.masks import MAX_MASK_SIDE, add_mask
from napari_qwp.plugin.runner import Runner
from napari_qwp.plugin.tasks import Task
from napari_qwp.spelling import number_or_word

# Each kind's title, and whether it is on at first: the others are often real data.
_KINDS = {
    "hot": ("Hot pixels", True),
    "dead": ("Dead pixels", True),
    "lines": ("Dropped lines", True),
    "nan": ("NaN", True),
    "saturated": ("Saturated", False),
    "value": ("Equal to", False),
}


class DefectsPanel:
    """Searches the chosen image, and marks what it finds in a new Labels layer."""

    def __init__(self, viewer: Any, inputs: InputsPanel, runner: Runner) -> None:
        self._viewer, self._inputs, self._runner = viewer, inputs, runner
        self.kinds = {
            kind: CheckBox(text=title, value=ticked, tooltip=DESCRIPTIONS[kind])
            for kind, (title, ticked) in _KINDS.items()
        }
        self.value = text_box("Value", DESCRIPTIONS["value"], "0")
        self.keep = CheckBox(
            text="Keep what the mask already marks",
            value=True,
            tooltip="Copy the chosen mask into the new one.",
        )
        self.find = button(
            "Find defects",
            "Search the whole image, and mark what is found in a new mask that you "
            "can edit.",
            lambda: runner.attempt(self._find),
        )
        hot, dead, lines, nan, saturated, equal = self.kinds.values()
        self.box = column(
            halves(hot, dead),
            halves(lines, nan),
            halves(saturated, row(equal, self.value)),
            self.keep,
            self.find,
        )

    def _wanted(self) -> dict[str, Any]:
        wanted: dict[str, Any] = {k: True for k, box in self.kinds.items() if box.value}
        if not wanted:
            raise ValueError("Tick at least one kind of defect.")
        if "value" in wanted:
            wanted["value"] = number_or_word(self.value.value or "0")
        return wanted

    def _find(self) -> None:
        wanted, inputs = self._wanted(), self._inputs.value(with_mask=self.keep.value)
        if max(inputs.view.shape[axis] for axis in inputs.view.plane) > MAX_MASK_SIDE:
            raise ValueError("This plane is too large to search here. Try a crop.")
        images = [arrays.full_resolution(source) for source in inputs.sources]
        labels = inputs.labels()

        def deliver(found: tuple[Any, int]) -> str:
            marks, count = found
            if not count:
                return "No defects of these kinds were found."
            image = inputs.sources[0]
            self._inputs.mask.value = add_mask(self._viewer, image, marks, "defects")
            where = ""
            if marks.shape != inputs.view.shape:
                where = " in every slice"
            elif inputs.view.stack_axes:
                where = " in all, in a mask where a stroke changes only its own slice"
            return (
                f"Marked {count:,} pixel{'' if count == 1 else 's'}{where}. "
                "Paint or erase to correct them, then press Inpaint."
            )

        self._runner.start(
            "Finding defects",
            lambda task: _search(task, inputs, images, labels, wanted),
            deliver,
            images=inputs.sources,
            mask=inputs.mask,
        )


def _search(
    task: Task, inputs: Inputs, images: list[Any], labels: Any, wanted: dict[str, Any]
) -> tuple[Any, int]:
    """Return labels with the image's axes, and how many pixels the search marked."""
    view, found = inputs.view, None
    for step, image in enumerate(images):
        task.begin_step(step, len(images))
        own = find_defects(
            arrange(
                image if arrays.in_memory(image) else arrays.lazy(image), view.order
            ),
            channel_axis=-1 if len(image.shape) > len(view.shape) else None,
            cancel=task.cancelled,
            **wanted,
        )
        found = own if found is None else found | own
    assert found is not None
    found = arrange_back(found[(None,) * (len(view.shape) - found.ndim)], view.order)
    if arrays.in_memory(found):
        found = _one_plane_if_alike(found, view)
    marks = found = arrays.lazy(found)
    if inputs.placement is not None:
        marks = found | inputs.placement.lazily(labels, inputs.label, whole(view.shape))
    target = arrays.blank_labels(marks.shape, view.plane)
    planes = math.prod(marks.shape[axis] for axis in view.across)
    task.begin_step(0, 1)
    count = store(
        marks.astype(np.uint8),
        target,
        count=da.broadcast_to(found, marks.shape),
        progress=lambda share: task.report(share * planes, planes),
        cancel=task.cancelled,
    )
    return target, count


def _one_plane_if_alike(found: Any, view: View) -> Any:
    """Make defects of the sensor one plane, so that one edit serves every slice."""
    anywhere = found.any(axis=view.across, keepdims=True)
    alike = np.array_equal(anywhere, found.all(axis=view.across, keepdims=True))
    return anywhere if alike else found
