"""The Find defects section."""

import math
from typing import Any

from magicgui.widgets import CheckBox, Slider
from qtpy.QtWidgets import QWidget

from napari_qwp.defects import (
    DESCRIPTIONS,
    POLARITIES,
    SPECK_THRESHOLD,
    SPECK_THRESHOLD_RANGE,
)
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.search import Search, SpeckSearch
from napari_qwp.plugin.model.work import Work
from napari_qwp.plugin.panels.controls import (
    button,
    column,
    drop_down,
    form,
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
# The factor between the thresholds of two neighbouring places of the slider.
STEP = 1.02


class DefectsPanel:
    """Searches the chosen image, and marks what it finds in a new Labels layer."""

    def __init__(self, repair: Repair, runner: Runner) -> None:
        self._search, self._runner = Search(repair), runner
        self.kinds = {
            kind: CheckBox(text=title, value=ticked, tooltip=DESCRIPTIONS[kind])
            for kind, (title, ticked) in _KINDS.items()
        }
        self.value = text_box("Value", DESCRIPTIONS["value"], "0")
        self.specks = CheckBox(text="Find specks", tooltip=DESCRIPTIONS["specks"])
        self.polarity = drop_down(
            "Specks",
            "Whether the specks are brighter than what is around them, or darker.",
            [
                ("Bright and dark" if p == "both" else p.capitalize(), p)
                for p in POLARITIES
            ],
        )
        most, least = (
            round(math.log(SPECK_THRESHOLD / t, STEP)) for t in SPECK_THRESHOLD_RANGE
        )
        self.sensitivity = Slider(
            label="Sensitivity",
            tooltip="Further right marks fainter specks, and more that are none.",
            min=least,
            max=most,
            value=0,
            readout=False,
        )
        for part in self.sensitivity.native.findChildren(QWidget):
            part.setToolTip(self.sensitivity.tooltip)
        self.each_slice = CheckBox(
            text="Other specks in each slice",
            tooltip="For the frames of a film, or cosmic rays. Otherwise a stack is "
            "searched for dust on the sensor, which stays put.",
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
            halves(self.specks, self.polarity),
            form(self.sensitivity),
            self.each_slice,
            self.find,
        )
        self.specks.changed.connect(self._enable)
        self.sensitivity.changed.connect(lambda: runner.attempt(self._adjust))
        self._enable(False)

    def _enable(self, on: bool) -> None:
        for control in (self.polarity, self.sensitivity, self.each_slice):
            control.enabled = on

    def _specks(self) -> SpeckSearch:
        threshold = SPECK_THRESHOLD / STEP**self.sensitivity.value
        return SpeckSearch(self.polarity.value, self.each_slice.value, threshold)

    def _find(self) -> Work[Any]:
        wanted: dict[str, Any] = {k: True for k, box in self.kinds.items() if box.value}
        if "value" in wanted:
            wanted["value"] = number_or_word(self.value.value or "0")
        return self._search.start(wanted, self._specks if self.specks.value else None)

    def _adjust(self) -> Work[Any] | str | None:
        if self._search.can_adjust(self._specks()):
            return self._search.adjust(self._specks().threshold)
        return None if self._runner.busy else self._find()
