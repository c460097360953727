"""From damaged planes to restored ones: the start, the iteration and what follows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_qwp.base.boxes import Box
from napari_qwp.base.threads import Spread
from napari_qwp.base.types import Floats, Mask
from napari_qwp.settings import Settings
from napari_qwp.solver.blank import keep_blank
from napari_qwp.solver.envelope import MIN_RADIUS, confine
from napari_qwp.solver.iteration import iterate
from napari_qwp.solver.joint import borrow_start, mix, partners, principal_axes, unmix
from napari_qwp.solver.patches import Observed, refine
from napari_qwp.solver.presets import JOINT_PASS, THIN, Damage, choose_recipe
from napari_qwp.solver.recipe import Pass
from napari_qwp.solver.smooth import smooth_fill

# About the share of the time that the iteration takes when passes follow it.
ITERATION_SHARE = 0.6
# Thin holes over this share of the pixels run together, and have no rims of their own.
DENSE = 0.4


@dataclass(frozen=True)
class Solver:
    """Restores groups of planes in one frame."""

    settings: Settings
    damage: Damage
    # The part of the frame that is kept; the rest is context.
    wanted: Box
    run: Spread

    def restore(
        self,
        starts: Floats,
        known: Mask,
        noise: Floats,
        covariance: Floats,
        report: Callable[[float], object],
    ) -> Floats:
        """Restore related planes, given their smooth starts and the noise of each."""
        # Mixtures have one level of noise only if the planes do.
        gains = noise.min() / noise if noise.all() else np.ones_like(noise)
        covariance, deviation = covariance * np.outer(gains, gains), float(noise.min())
        gains = gains.astype(np.float32)[:, None, None]
        starts = starts * gains
        borrowing = (known.any(axis=0) & ~known).any(axis=(1, 2))
        for index in map(int, np.flatnonzero(borrowing)):
            report(0)
            starts[index] = borrow_start(starts, known, covariance, index)
        by_paper = self.settings.quality == "paper"
        recipe = choose_recipe(self.settings, self.damage, deviation)
        first = ITERATION_SHARE if recipe.passes else 1
        planes = iterate(
            starts * known if by_paper else starts,
            known,
            recipe,
            basis=principal_axes(covariance),
            run=self.run,
            report=lambda share: report(first * share),
        )
        if not deviation:
            planes = np.where(known, starts, planes)
        shares = iter(np.linspace(first, 1, len(recipe.passes) * len(planes) + 1)[1:])
        observed = Observed(starts, known, deviation)
        for how in recipe.passes:
            planes = self._refine(
                planes, observed, covariance, how, lambda: report(float(next(shares)))
            )
        if self.damage.radius >= MIN_RADIUS and not by_paper:
            for index in map(int, np.flatnonzero(~borrowing)):
                report(1)
                plane, seen = planes[index], known[index]
                # A start made from noisy pixels would bring their noise back.
                start = smooth_fill(plane, seen) if deviation else starts[index]
                planes[index] = confine(plane, start, seen)
        dense = self.damage.radius < THIN and self.damage.share > DENSE
        if not (by_paper or dense):
            for index in map(int, np.flatnonzero(~borrowing)):
                report(1)
                planes[index] = keep_blank(planes[index], ~known[index], known[index])
        return planes / gains

    def _refine(
        self,
        planes: Floats,
        observed: Observed,
        covariance: Floats,
        how: Pass,
        plane_done: Callable[[], object],
    ) -> Floats:
        data, known, noise = observed
        # Planes with different holes cannot be mixed; they lend one another pixels.
        same_holes = (known == known[0]).all()
        basis = principal_axes(covariance) if same_holes else None
        guides, data = mix(basis, planes), mix(basis, data)
        for index in range(len(guides)):
            some = [index, *([] if same_holes else partners(covariance, index))]
            own = JOINT_PASS if len(some) > 1 else how
            seen = Observed(data[some], known[some], noise)
            guides[index][self.wanted] = refine(
                guides[some], seen, self.wanted, own, self.run
            )
            plane_done()
        return unmix(basis, guides)
