"""The Find defects section."""

from typing import Any

from magicgui.widgets import CheckBox

from napari_qwp.defects import DESCRIPTIONS
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.search import search
from napari_qwp.plugin.panels.controls import button, column, halves, row, text_box
from napari_qwp.plugin.workers.runner import Runner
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

    def __init__(self, choices: Choices, runner: Runner) -> None:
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
            lambda: runner.attempt(
                lambda: search(choices, self._wanted(), keep=self.keep.value)
            ),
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
