"""A user of the model alone: no window, no widget and no thread."""

import numpy as np
import pytest

from napari_qwp.plugin.layers.results import uncover
from napari_qwp.plugin.model import snippets
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.work import Monitor, Work
from napari_qwp.settings import Settings


class Retoucher:
    def __init__(self, viewer):
        self.viewer, self.settings = viewer, Settings(quality="fast", workers=1)
        self.repair = Repair(viewer, lambda: self.settings)
        self.choices = self.repair.choices
        self.repair.follow()

    def do(self, answer=None):
        """Do the work that an action returns, and return what it says."""
        while isinstance(answer, Work):
            answer = answer.deliver(answer.compute(Monitor()))
        self.repair.follow()
        return answer

    def choose(self, **values):
        for name, value in values.items():
            self.do(self.choices.choose(name, value))

    def add(self, data, **options):
        added = self.viewer.add_image(data, **options)
        self.do()
        return added

    def delete(self, layer):
        self.viewer.layers.remove(layer)
        self.do(uncover(self.viewer, layer))

    def new_mask(self, **options):
        self.do(self.repair.new_mask(**options))
        self.choices.mask.brush_size = 4
        return self.choices.mask

    def paint(self, *point):
        self.do(self.choices.mask.paint(point, 1))

    def inpaint(self):
        before = list(self.viewer.layers)
        self.do(self.repair.inpaint())
        return next(x for x in reversed(self.viewer.layers) if x not in before)

    def mend(self, *point):
        self.new_mask()
        self.paint(*point)
        return self.inpaint()

    def save(self, path):
        self.said = self.do(self.repair.save(path))
        return path

    def results(self):
        return [x for x in self.viewer.layers if "napari_qwp" in x.metadata]

    def copied(self):
        names = {"viewer": self.viewer}
        exec(snippets.python_for(self.repair)[0], names)
        return names["restored"]


@pytest.fixture
def hand(model, monkeypatch):
    # napari collects garbage after each removal, which would be most of these tests.
    monkeypatch.setattr("gc.collect", lambda *_: 0)
    return Retoucher(model)


@pytest.fixture
def noise():
    """Return a maker of uint16 noise, of which hardly a pixel survives a fill."""
    return lambda *shape: np.random.default_rng(0).integers(1000, 3000, shape, "u2")
