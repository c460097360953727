"""The table that scores each result against a clean reference."""

import math
from typing import Any

from magicgui.widgets import Table
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from napari_qwp.base.boxes import Box
from napari_qwp.plugin import arrays, origins
from napari_qwp.plugin.controls import Message, column, drop_down, form, offer
from napari_qwp.plugin.geometry import View
from napari_qwp.plugin.layers import FILLED_KEY
from napari_qwp.plugin.measures import Scores, score
from napari_qwp.plugin.tasks import Task, explain
from napari_qwp.plugin.watch import Watch, events_of
from napari_qwp.record import RECORD_KEY

COLUMNS = ("Result", "PSNR", "In holes", "SSIM", "Time")
MAX_ROWS_SHOWN = 6


class ScoreTable:
    """Scores the results of an image in the background, whenever one is new."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._image: Any = None
        self._wanted: list[Any] = []
        self._scores: dict[Any, Scores] = {}
        self._task: Task | None = None
        self._new_data = Watch(self._restart)
        self.reference = drop_down(
            "Reference", "An undamaged copy of the image, to score each result against."
        )
        self.table = Table(
            tooltip="PSNR in dB over all pixels and over the filled ones, with the "
            "reference's range as the peak, and SSIM. Higher is better."
        )
        self.table.read_only = True
        self.table.native.verticalHeader().hide()
        # magicgui's delegate would pad each number with digits that mean nothing.
        self.table.native.setItemDelegate(QStyledItemDelegate(self.table.native))
        self.table.native.setWordWrap(False)
        self.table.native.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.note = Message()
        self.box = column(form(self.reference), self.table, self.note)
        self.reference.changed.connect(self._restart)

    def follow(self, image: Any) -> None:
        """Show the results of this image, and score those that are new."""
        self._image = image
        candidates = [
            (layer.name, layer)
            for layer in self._viewer.layers
            if isinstance(layer, Image) and origins.role_of(layer) is None
            if image is not None and layer is not image
        ]
        offer(self.reference, [("(none)", None), *candidates], self.reference.value)
        wanted = []
        if (reference := self.reference.value) is not None:
            wanted = [reference, *origins.made_from(self._viewer, [image], "result")]
        if wanted != self._wanted:
            self._start(wanted)
        self._show()

    def stop(self) -> None:
        """Stop scoring, and let go of the layers."""
        if self._task is not None:
            self._task.cancel()
        self._task, self._image, self._wanted, self._scores = None, None, [], {}
        self._new_data.stop()

    def _restart(self) -> None:
        self._start([])
        self.follow(self._image)

    def _start(self, wanted: list[Any]) -> None:
        if self._task is not None:
            self._task.cancel()
        self._task, self._wanted = None, wanted
        self._scores = {k: v for k, v in self._scores.items() if k in wanted}
        self._new_data.follow(events_of(wanted, "data"))
        self.note.say("")
        if not wanted:
            return
        clean = arrays.full_resolution(wanted[0])
        shape = tuple(arrays.full_resolution(self._image).shape)
        if tuple(clean.shape) != shape:
            text = f"The reference {clean.shape} and the image {shape} differ in shape."
            self.note.say(text, warn=True)
            return
        cases = {r: self._case(r, clean) for r in wanted[1:] if r not in self._scores}
        if cases:
            self._task = Task(
                "Scoring",
                lambda task: {r: score(*c, task.cancelled) for r, c in cases.items()},
                self._on_end,
            )

    def _case(self, result: Any, clean: Any) -> tuple[Any, Any, Any, View, Box]:
        data, view = arrays.full_resolution(result), View.of(self._viewer, result)
        region = tuple(slice(*part) for part in result.metadata[RECORD_KEY]["region"])
        if not arrays.fits_in_memory(data, region):
            region = view.window
            self.note.say("A result too large for memory is scored on one slice.")
        return data, clean, result.metadata[FILLED_KEY], view, region

    def _on_end(self, task: Task) -> None:
        if task is not self._task or task.cancelled():
            return
        self._task = None
        if task.error is not None:
            self.note.say(explain(task.error), warn=True)
        else:
            self._scores |= task.result
            self._show()

    def _show(self) -> None:
        rows = [self._row(result) for result in self._wanted if result in self._scores]
        self.table.visible = bool(rows)
        if not rows or rows == self.table.data.to_list():
            return
        self.table.value = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
        native = self.table.native
        header = native.horizontalHeader()
        header.setMinimumSectionSize(0)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        shown = native.rowHeight(0) * min(len(rows), MAX_ROWS_SHOWN)
        native.setFixedHeight(
            header.sizeHint().height() + shown + 2 * native.frameWidth()
        )

    def _row(self, result: Any) -> list[str]:
        scores = self._scores[result]
        seconds = result.metadata[RECORD_KEY]["seconds"]
        return [
            result.name,
            _number(scores.psnr, "{:.2f}"),
            _number(scores.psnr_in_holes, "{:.2f}"),
            _number(scores.ssim, "{:.4f}"),
            _number(seconds, "{:.2f} s"),
        ]


def _number(value: float | None, pattern: str) -> str:
    return "–" if value is None or math.isnan(value) else pattern.format(value)
