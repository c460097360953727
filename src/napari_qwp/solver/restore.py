"""From damaged planes to restored ones: the start, the grouping and the iteration."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_qwp.settings import Settings
from napari_qwp.solver.iteration import iterate
from napari_qwp.solver.joint import borrow_start, principal_axes
from napari_qwp.solver.presets import T, Damage, choose_packets, choose_recipe
from napari_qwp.solver.smooth import Mask, smooth_fill
from napari_qwp.transform.lanes import Floats
from napari_qwp.transform.tree import Runner


def smooth_start(values: Floats, known: Mask) -> Floats:
    """Return the fill that a plane's iteration starts from."""
    return smooth_fill(values, known, T["tension"])


@dataclass(frozen=True)
class Solver:
    """Restores groups of planes in one window."""

    settings: Settings
    damage: Damage
    noisy: bool
    run: Runner

    def restore(
        self,
        starts: Floats,
        known: Mask,
        noise: Floats,
        covariance: Floats,
        report: Callable[[float], object],
    ) -> Floats:
        """Restore related planes, given their smooth starts and their noise."""
        # Mixtures have one level of noise only if the planes do.
        gains = noise.min() / noise if noise.all() else np.ones_like(noise)
        covariance = covariance * np.outer(gains, gains)
        gains = gains.astype(np.float32)[:, None, None]
        starts, basis = starts * gains, None
        if len(starts) > 1:
            basis = principal_axes(covariance)
            for _ in range(T.get("passes", 1)):
              for index in np.flatnonzero((known.any(axis=0) & ~known).any(axis=(1, 2))):
                report(0)
                starts[index] = borrow_start(starts, known, covariance, index, T["tension"])
        if self.settings.quality == "paper":
            starts = starts * known
        packets = choose_packets(self.settings, self.damage, self.noisy)
        recipe = choose_recipe(self.settings, packets, self.damage, float(noise.min()))
        restored = iterate(starts, known, recipe, basis=basis, run=self.run, report=report)
        return restored / gains
