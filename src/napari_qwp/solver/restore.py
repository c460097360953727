"""From damaged planes to restored ones: the start, the iteration and what follows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_qwp.settings import Settings
from napari_qwp.solver.envelope import confine
from napari_qwp.solver.iteration import iterate
from napari_qwp.solver.joint import borrow_start, mix, principal_axes, partners
from napari_qwp.solver.patches import refine
from napari_qwp.solver.presets import JOINT_PASS, T, WIDE, Damage, choose_recipe
from napari_qwp.solver.recipe import Pass
from napari_qwp.solver.smooth import Mask
from napari_qwp.transform.lanes import Floats
from napari_qwp.transform.tree import Runner

# About the share of the time that the iteration takes when passes follow it.
ITERATION_SHARE = 0.6


@dataclass(frozen=True)
class Solver:
    """Restores groups of planes in one window."""

    settings: Settings
    damage: Damage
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
        covariance, deviation = covariance * np.outer(gains, gains), float(noise.min())
        gains = gains.astype(np.float32)[:, None, None]
        starts, basis = starts * gains, principal_axes(covariance)
        informed = (known.any(axis=0) & ~known).any(axis=(1, 2))
        for index in np.flatnonzero(informed):
            report(0)
            starts[index] = borrow_start(starts, known, covariance, index)
        paper = self.settings.quality == "paper"
        recipe = choose_recipe(self.settings, self.damage, deviation)
        first = ITERATION_SHARE if recipe.passes else 1
        planes = iterate(
            starts * known if paper else starts,
            known,
            recipe,
            basis=basis,
            run=self.run,
            report=lambda share: report(first * share),
        )
        if not deviation:
            planes = np.where(known, starts, planes)
        # Planes with different holes cannot be mixed; they lend one another pixels.
        basis = None if informed.any() else basis
        for done, how in enumerate(recipe.passes, 1):
            guides, data = mix(basis, planes), mix(basis, starts)
            for index in range(len(planes)):
                some = [index, *(partners(covariance, index) if informed[index] else [])]
                own = T.get("jp", JOINT_PASS) if len(some) > 1 else how
                guides[index] = refine(guides[some], data[some], known[some], deviation, own, self.run)
            planes = mix(None if basis is None else basis.T, guides)
            report(first + (1 - first) * done / len(recipe.passes))
        if self.damage.radius >= WIDE - 1 and not paper and not T.get("noconf"):
            for index in np.flatnonzero(~informed):
                planes[index] = confine(planes[index], starts[index], known[index])
        return planes / gains
