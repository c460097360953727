"""The Find defects section."""

from typing import Any

from magicgui.widgets import CheckBox

from napari_qwp.defects import (
    DESCRIPTIONS,
)
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.search import Search
from napari_qwp.plugin.model.work import Work
from napari_qwp.plugin.panels.controls import (
    button,
    column,
    halves,
    row,
    text_box,
)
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

    def __init__(self, repair: Repair, runner: Runner) -> None:
        self._search = Search(repair)
        self.kinds = {
            kind: CheckBox(text=title, value=ticked, tooltip=DESCRIPTIONS[kind])
            for kind, (title, ticked) in _KINDS.items()
        }
        self.value = text_box("Value", DESCRIPTIONS["value"], "0")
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
            self.find,
        )

    def _find(self) -> Work[Any]:
        wanted: dict[str, Any] = {k: True for k, box in self.kinds.items() if box.value}
        if "value" in wanted:
            wanted["value"] = number_or_word(self.value.value or "0")
        return self._search.start(wanted)
