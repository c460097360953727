"""The Compare section."""

from napari_qwp.plugin.model import inspection
from napari_qwp.plugin.model.inspection import show_difference, show_filled
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.panels.controls import button, column, row
from napari_qwp.plugin.panels.scores import ScoreTable
from napari_qwp.plugin.workers.runner import Runner
from napari_qwp.settings import METHODS


class ResultsPanel:
    """Acts on the selected result, or else on the one that is shown."""

    def __init__(self, repair: Repair, runner: Runner) -> None:
        viewer, attempt = repair.viewer, runner.attempt
        self.both_methods = button(
            "Compare M1 and M2",
            "Run both methods, and show the results side by side.",
            lambda: attempt(lambda: repair.inpaint(METHODS)),
        )
        self.expected_error = button(
            "Expected error",
            "Hide known pixels in holes like yours, restore them, and measure how far "
            "off they come out.",
            lambda: attempt(lambda: inspection.expected_error(repair)),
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
        self.scores = ScoreTable(repair.choices)
        self.box = column(
            row(self.both_methods, self.expected_error),
            row(self.difference, self.filled),
            self.scores.box,
        )
