"""The buttons that save a result or a mask, and the Export section."""

from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog

from napari_qwp.files import formats
from napari_qwp.plugin.model import snippets
from napari_qwp.plugin.model.filling.store import OME_ZARR
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.saving import save_mask, suggested_path, with_suffix
from napari_qwp.plugin.model.work import Work
from napari_qwp.plugin.panels.controls import button, column, halves
from napari_qwp.plugin.workers.runner import Runner


class ExportPanel:
    """Asks for a file's name, or fills the clipboard."""

    def __init__(self, repair: Repair, runner: Runner) -> None:
        self._repair, attempt = repair, runner.attempt
        self.save = button(
            "Save result…",
            "Write the repair as it is shown, with every channel, its settings, and "
            "the pixel size and other metadata of the file that it came from.",
            lambda: attempt(self._save),
        )
        self.save_mask = button(
            "Save mask…",
            "Write all that the masks of this repair mark, white on black.",
            lambda: attempt(self._save_mask),
        )
        self.to_zarr = button(
            "Inpaint to zarr…",
            "Write the result to disk piece by piece, for data larger than memory.",
            lambda: attempt(self._to_zarr),
        )
        self.copy_python = button(
            "Copy as Python",
            "Copy the code that repeats the result. With none, it has the settings.",
            lambda: attempt(lambda: _copy(*snippets.python_for(repair))),
        )
        self.copy_command = button(
            "Copy as command",
            "Copy the command line that applies these settings to files.",
            lambda: attempt(lambda: _copy(*snippets.command_for(repair))),
        )
        self.save_row = halves(self.save, self.save_mask)
        self.box = column(halves(self.copy_python, self.copy_command), self.to_zarr)

    def _save(self) -> Work[Any] | None:
        path = self._ask(
            "Save result", suggested_path(self._repair.choices.image, "inpainted")
        )
        return self._repair.save(path) if path else None

    def _save_mask(self) -> Work[Any] | None:
        paint = self._repair.whole_mask()
        is_plane = all(paint.shape[axis] == 1 for axis in paint.view.across)
        suggested = suggested_path(
            self._repair.choices.image, "mask", ".png" if is_plane else ".tif"
        )
        path = self._ask("Save mask", suggested)
        return save_mask(paint, path, self._repair.viewer.layers) if path else None

    def _to_zarr(self) -> Work[Any] | None:
        name, _ = QFileDialog.getSaveFileName(
            self.to_zarr.native,
            "Inpaint to zarr",
            str(suggested_path(self._repair.choices.image, "inpainted", OME_ZARR)),
            "Zarr store (*.zarr)",
            options=QFileDialog.Option.DontConfirmOverwrite,
        )
        return self._repair.inpaint_to_zarr(Path(name)) if name else None

    def _ask(self, title: str, suggested: Path) -> Path | None:
        kinds = f"Images ({' '.join(f'*{suffix}' for suffix in formats.WRITERS)})"
        name, _ = QFileDialog.getSaveFileName(
            self.save.native, title, str(suggested), kinds
        )
        return with_suffix(Path(name), suggested) if name else None


def _copy(text: str, message: str) -> str:
    if (clipboard := QApplication.clipboard()) is not None:
        clipboard.setText(text)
    return message
