"""Finding out, in the background, whether nearby slices would help to fill a stack."""

from psygnal import Signal

from napari_qwp.plugin.model.advice import slices_question
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.work import Work
from napari_qwp.plugin.workers.runner import Runner

LINE = "Nearby slices saw what this mask hides: set Fill from to use them."


class Tip:
    """Has a line to show while they would, and Fill from is off."""

    changed = Signal()

    def __init__(self, repair: Repair) -> None:
        self._repair, self._runner = repair, Runner(repair.viewer)
        self._subject: object = None
        self.lines: list[str] = []
        self._runner.changed.connect(self.changed.emit)

    def follow(self) -> None:
        """Look again if the image, the slice or the mask has changed."""
        subject, question = slices_question(self._repair)
        if question is None:
            self.stop()
        elif subject != self._subject and not self._runner.busy:
            self._subject = subject
            self._runner.attempt(
                lambda: Work("Comparing slices", question, self._set, [])
            )

    def stop(self) -> None:
        """Say nothing, and let go of the layers."""
        self._runner.cancel()
        if self.lines:
            self._set(False)
        self._subject = None

    def _set(self, helps: bool) -> None:
        self.lines = [LINE] * helps
        self.changed.emit()
