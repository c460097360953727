"""The table that scores each result against a clean reference."""

import math
from typing import Any

from magicgui.widgets import Table
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from napari_qwp.base.boxes import Box
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Stored
from napari_qwp.plugin.layers.events import Watch, events_of
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.results import FILLED_KEY
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.measures import Scores, score
from napari_qwp.plugin.model.work import Monitor, Work
from napari_qwp.plugin.panels.controls import Message, column, drop_down, form, offer
from napari_qwp.plugin.workers.runner import Runner
from napari_qwp.record import RECORD_KEY

COLUMNS = ("Result", "PSNR", "In holes", "SSIM", "Time")
MAX_ROWS_SHOWN = 6


class ScoreTable:
    """Scores the results of an image in the background, whenever one is new."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._viewer = viewer = choices.viewer
        self._image: Any = None
        self._wanted: list[Image] = []
        self._scores: dict[Any, Scores] = {}
        self._runner = Runner(viewer)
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
        self._runner.warned.connect(self.note.warn)
        self.reference.changed.connect(lambda x: choices.choose("reference", x))

    def follow(self) -> None:
        """Show the results of the chosen image, and score those that are new."""
        self._image = image = self._choices.image
        reference = self._choices.reference
        candidates = [
            (layer.name, layer)
            for layer in self._viewer.layers
            if isinstance(layer, Image) and origins.role_of(layer) is None
        ]
        offer(self.reference, [("(none)", None), *candidates], reference)
        wanted = []
        if reference not in (None, image) and image is not None:
            wanted = [reference, *origins.made_from(self._viewer, [image], "result")]
        if wanted != self._wanted:
            self._start(wanted)
        self._show()

    def stop(self) -> None:
        """Stop scoring, and let go of the layers."""
        self._runner.cancel()
        self._image, self._wanted, self._scores = None, [], {}
        self._new_data.stop()

    def _restart(self) -> None:
        self._start([])
        self.follow()

    def _start(self, wanted: list[Image]) -> None:
        self._runner.cancel()
        self._wanted = wanted
        self._scores = {k: v for k, v in self._scores.items() if k in wanted}
        self._new_data.follow(events_of(wanted, "data"))
        self.note.say("")
        if not wanted:
            return
        clean = arrays.full_resolution(wanted[0])
        shape = tuple(arrays.full_resolution(self._image).shape)
        if tuple(clean.shape) != shape:
            text = f"The reference {clean.shape} and the image {shape} differ in shape."
            self.note.warn(text)
            return
        cases = {r: self._case(r, clean) for r in wanted[1:] if r not in self._scores}

        def compute(monitor: Monitor) -> dict[Image, Scores]:
            return {r: score(*case, monitor.cancelled) for r, case in cases.items()}

        if cases:
            self._runner.attempt(lambda: Work("Scoring", compute, self._deliver, []))

    def _case(self, result: Image, clean: Stored) -> tuple[Any, Any, Any, View, Box]:
        data, view = arrays.full_resolution(result), View.of(self._viewer, result)
        region = tuple(slice(*part) for part in result.metadata[RECORD_KEY]["region"])
        if not arrays.fits_in_memory(data, region):
            region = view.window
            self.note.say("A result too large for memory is scored on one slice.")
        return data, clean, result.metadata[FILLED_KEY], view, region

    def _deliver(self, scores: dict[Image, Scores]) -> None:
        self._scores |= scores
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

    def _row(self, result: Image) -> list[str]:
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
