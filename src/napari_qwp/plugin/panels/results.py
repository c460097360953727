"""The Compare and Export sections, which work on results."""

from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_qwp.files.formats import WRITERS
from napari_qwp.plugin import arrays, layers, origins, snippets
from napari_qwp.plugin.controls import button, column, halves, row
from napari_qwp.plugin.geometry import View, with_slice_read
from napari_qwp.plugin.inputs_panel import InputsPanel
from napari_qwp.plugin.measures import difference
from napari_qwp.plugin.runner import Runner
from napari_qwp.plugin.saving import Export
from napari_qwp.plugin.score_table import ScoreTable
from napari_qwp.plugin.settings_panel import SettingsPanel


class ResultsPanel:
    """Acts on the selected result, or else on the newest one of the chosen image."""

    both_methods_requested = Signal()
    estimate_requested = Signal()
    store_requested = Signal(Path)

    def __init__(
        self, viewer: Any, inputs: InputsPanel, settings: SettingsPanel, runner: Runner
    ) -> None:
        self._viewer, self._inputs = viewer, inputs
        self._settings, self._runner = settings, runner
        self.both_methods = button(
            "Compare M1 and M2",
            "Run both methods, and show the results side by side.",
            lambda: self.both_methods_requested.emit(),
        )
        self.expected_error = button(
            "Expected error",
            "Hide known pixels in holes like yours, restore them, and measure how far "
            "off they come out.",
            lambda: self.estimate_requested.emit(),
        )
        self.difference = button(
            "Difference",
            "Add a layer of what the result changed: orange is brighter, blue darker.",
            lambda: runner.attempt(self._add_difference),
        )
        self.filled = button(
            "Filled pixels",
            "Add a layer of the pixels that the result made up.",
            lambda: runner.attempt(self._add_filled),
        )
        self.scores = ScoreTable(viewer)
        self.copy_python = button(
            "Copy as Python",
            "Copy the code that repeats the result. With none, it has the settings.",
            lambda: runner.attempt(self._copy_python),
        )
        self.copy_command = button(
            "Copy as command",
            "Copy the command line that applies these settings to files.",
            lambda: runner.attempt(self._copy_command),
        )
        self.save = button(
            "Save result…",
            "Write the result to a file, with its settings, and with the pixel size "
            "and other metadata of the file that it came from.",
            lambda: runner.attempt(self._save),
        )
        self.to_zarr = button(
            "Inpaint to zarr…",
            "Write the result to disk piece by piece, for data larger than memory.",
            self._ask_for_store,
        )
        self.compare_box = column(
            row(self.both_methods, self.expected_error),
            row(self.difference, self.filled),
            self.scores.box,
        )
        self.export_box = column(
            halves(self.save, self.to_zarr), halves(self.copy_python, self.copy_command)
        )

    def result(self) -> Any:
        """Return the result to act on, if there is one."""
        active = self._viewer.layers.selection.active
        if active is not None and origins.role_of(active) == "result":
            return active
        results = origins.made_from(self._viewer, [self._inputs.image.value], "result")
        return results[-1] if results and self._inputs.image.value else None

    def enable(self, *, can_run: bool) -> None:
        """Enable the buttons that can act now."""
        for control in (self.both_methods, self.expected_error, self.to_zarr):
            control.enabled = can_run
        for control in (self.difference, self.filled, self.save):
            control.enabled = self.result() is not None and not self._runner.busy

    def _add_difference(self) -> None:
        result = self.result()
        source = origins.source_of(result)
        if source not in self._viewer.layers:
            raise ValueError("The image that this result was made from is gone.")
        after, before = map(arrays.full_resolution, (result, source))
        if tuple(after.shape) != tuple(before.shape):
            raise ValueError(
                f"The result is {after.shape}, but its source is now {before.shape}."
            )
        view = View.of(self._viewer, result)

        def deliver(found: tuple[Any, float]) -> str:
            layers.add_difference(self._viewer, result, *found)
            return "Orange is brighter than the original, and blue is darker."

        self._runner.start(
            "Subtracting",
            lambda task: difference(after, before, view, task.cancelled),
            deliver,
            images=[result, source],
        )

    def _add_filled(self) -> None:
        result = self.result()
        filled, view = result.metadata[layers.FILLED_KEY], View.of(self._viewer, result)

        def deliver(found: tuple[Any, Any]) -> str:
            layers.add_filled(self._viewer, result, found[0])
            return "The marked pixels were made up: they are not measurements."

        self._runner.start(
            "Marking",
            lambda task: with_slice_read(filled.astype(np.uint8), view, task.cancelled),
            deliver,
            images=[result],
        )

    def _copy_python(self) -> str:
        if (result := self.result()) is not None:
            _copy(snippets.python_for_result(result))
            return f"Copied the code that repeats {result.name} in napari's console."
        settings = self._settings.value()
        if self._inputs.image.value is not None:
            inputs = self._inputs.value(with_mask=False)
            settings = inputs.settings_for(inputs.sources[0], settings)
        _copy(snippets.python_for_settings(settings))
        return "Copied the call for these settings."

    def _copy_command(self) -> str:
        inputs = self._inputs.value()
        command = snippets.command_for(inputs, self._settings.value())
        _copy(command)
        advice = " ".join(snippets.command_advice(self._viewer, inputs))
        return f"Copied: {command}\n{advice}"

    def _save(self) -> None:
        export = Export.of(self._viewer, self.result())
        name, _ = QFileDialog.getSaveFileName(
            self.save.native,
            "Save result",
            str(export.suggested_path()),
            f"Images ({' '.join(f'*{suffix}' for suffix in WRITERS)})",
        )
        if name:
            self._runner.start(
                "Saving",
                lambda task: export.write(task, Path(name)),
                str,
                images=export.results,
            )

    def _ask_for_store(self) -> None:
        name, _ = QFileDialog.getSaveFileName(
            self.to_zarr.native,
            "Inpaint to zarr",
            "inpainted.zarr",
            "Zarr store (*.zarr)",
            options=QFileDialog.Option.DontConfirmOverwrite,
        )
        if name:
            self.store_requested.emit(Path(name))


def _copy(text: str) -> None:
    if (clipboard := QApplication.clipboard()) is not None:
        clipboard.setText(text)
