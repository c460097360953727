"""The Compare and Export sections, which work on results."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_qwp.files.formats import WRITERS
from napari_qwp.plugin.model import snippets
from napari_qwp.plugin.model.inspection import (
    expected_error,
    show_difference,
    show_filled,
)
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.saving import Export
from napari_qwp.plugin.model.work import Work
from napari_qwp.plugin.panels.controls import button, column, halves, row
from napari_qwp.plugin.panels.scores import ScoreTable
from napari_qwp.plugin.workers.runner import Runner
from napari_qwp.settings import METHODS, Settings


class ResultsPanel:
    """Acts on the selected result, or else on the newest one of the chosen image."""

    def __init__(
        self, repair: Repair, settings: Callable[[], Settings], runner: Runner
    ) -> None:
        self._repair, self._settings, self._runner = repair, settings, runner
        viewer, choices, attempt = repair.viewer, repair.choices, runner.attempt
        self.both_methods = button(
            "Compare M1 and M2",
            "Run both methods, and show the results side by side.",
            lambda: attempt(lambda: repair.inpaint(settings(), METHODS)),
        )
        self.expected_error = button(
            "Expected error",
            "Hide known pixels in holes like yours, restore them, and measure how far "
            "off they come out.",
            lambda: attempt(lambda: expected_error(choices.inputs(), settings())),
        )
        self.difference = button(
            "Difference",
            "Add a layer of what the result changed: orange is brighter, blue darker.",
            lambda: attempt(lambda: show_difference(viewer, repair.result())),
        )
        self.filled = button(
            "Filled pixels",
            "Add a layer of the pixels that the result made up.",
            lambda: attempt(lambda: show_filled(viewer, repair.result())),
        )
        self.scores = ScoreTable(viewer)
        self.copy_python = button(
            "Copy as Python",
            "Copy the code that repeats the result. With none, it has the settings.",
            lambda: attempt(self._copy_python),
        )
        self.copy_command = button(
            "Copy as command",
            "Copy the command line that applies these settings to files.",
            lambda: attempt(self._copy_command),
        )
        self.save = button(
            "Save result…",
            "Write the result to a file, with its settings, and with the pixel size "
            "and other metadata of the file that it came from.",
            lambda: attempt(self._save),
        )
        self.to_zarr = button(
            "Inpaint to zarr…",
            "Write the result to disk piece by piece, for data larger than memory.",
            lambda: attempt(self._to_zarr),
        )
        self.compare_box = column(
            row(self.both_methods, self.expected_error),
            row(self.difference, self.filled),
            self.scores.box,
        )
        self.export_box = column(
            halves(self.save, self.to_zarr), halves(self.copy_python, self.copy_command)
        )

    def enable(self, *, can_run: bool) -> None:
        """Enable the buttons that can act now."""
        for control in (self.both_methods, self.expected_error, self.to_zarr):
            control.enabled = can_run
        for control in (self.difference, self.filled, self.save):
            control.enabled = (
                self._repair.result() is not None and not self._runner.busy
            )

    def _copy_python(self) -> str:
        if (result := self._repair.result()) is not None:
            _copy(snippets.python_for_result(result))
            return f"Copied the code that repeats {result.name} in napari's console."
        settings = self._settings()
        if self._repair.choices.image is not None:
            inputs = self._repair.choices.inputs(with_mask=False)
            settings = inputs.settings_for(inputs.sources[0], settings)
        _copy(snippets.python_for_settings(settings))
        return "Copied the call for these settings."

    def _copy_command(self) -> str:
        inputs = self._repair.choices.inputs()
        command = snippets.command_for(inputs, self._settings())
        _copy(command)
        advice = " ".join(snippets.command_advice(self._repair.viewer, inputs))
        return f"Copied: {command}\n{advice}"

    def _save(self) -> Work[str] | None:
        export = Export.of(self._repair.viewer, self._repair.result())
        name, _ = QFileDialog.getSaveFileName(
            self.save.native,
            "Save result",
            str(export.suggested_path()),
            f"Images ({' '.join(f'*{suffix}' for suffix in WRITERS)})",
        )
        write = partial(export.write, Path(name))
        return Work("Saving", write, str, export.results) if name else None

    def _to_zarr(self) -> Work[Any] | None:
        name, _ = QFileDialog.getSaveFileName(
            self.to_zarr.native,
            "Inpaint to zarr",
            "inpainted.zarr",
            "Zarr store (*.zarr)",
            options=QFileDialog.Option.DontConfirmOverwrite,
        )
        return self._repair.inpaint(self._settings(), (), Path(name)) if name else None


def _copy(text: str) -> None:
    if (clipboard := QApplication.clipboard()) is not None:
        clipboard.setText(text)
