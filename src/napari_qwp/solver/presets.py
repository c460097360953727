"""The rules that choose a recipe from the settings, the holes and the noise."""

import math
from dataclasses import dataclass

import numpy as np

from napari_qwp.settings import Quality, Settings, Tuning
from napari_qwp.solver.paper import paper_stages
from napari_qwp.solver.recipe import Packets, Pass, Recipe, Stage

T = {}

# Holes under this radius are thin: level 4 bridges them, and fewer iterations do.
THIN = 3
# Holes from this radius up need level 6.
WIDE = 7
# Iterations for thin holes and for others. Past these, the gains are hundredths of a dB.
ITERATIONS: dict[Quality, tuple[int, int]] = {
    "fast": (10, 14),
    "balanced": (20, 30),
    "best": (50, 60),
}
PASSES: dict[Quality, tuple[Pass, ...]] = {
    "balanced": (Pass(side=8, step=4, neighbours=128),),
    "best": (Pass(12, 4, 256), Pass(8, 3, 160), Pass(8, 3, 160)),
}
# Patches across several planes are small, or there would be too much to learn.
JOINT_PASS = Pass(side=4, step=2, neighbours=256, share=0.6)
# A first threshold this high clears a hole, so that lines and lattices grow across it.
FIRST_THRESHOLD, FIRST_NOISY_THRESHOLD = 200.0, 110.0
# M2 shrinks by μ times its threshold in the end, so it can stop higher than M1.
LAST_THRESHOLD = {"m1": 2.0, "m2": 10.0}
# A small μ holds to exact data; noisy data must be let go of.
MU, NOISY_MU = 0.05, 0.3
# M2 diverges with a momentum over one third.
MOMENTUM = {"m1": 0.6, "m2": 0.3}
# The last threshold for noise of the reference deviation with no pixel missing. It
# rises a little faster than the noise, and falls as fewer noisy pixels are known.
NOISE_THRESHOLD, REFERENCE_NOISE = {"m1": 17.0, "m2": 14.2}, 20.0
NOISE_POWER, KNOWN_POWER = 1.12, 0.3


@dataclass(frozen=True)
class Damage:
    """What a recipe is chosen by."""

    # How far the middle of the widest hole is from a known pixel.
    radius: int
    # The share of pixels that are missing.
    share: float


def choose_packets(settings: Settings, damage: Damage, noisy: bool) -> Packets:
    """Return the levels that bridge the holes, unless the user named them."""
    tuning, paper = settings.tuning or Tuning(), settings.quality == "paper"
    levels = settings.levels
    if levels == "auto":
        deepest = 4 + (damage.radius >= THIN) + (damage.radius >= WIDE)
        levels = tuple(range(2, deepest + 1))
        if settings.quality == "fast":
            levels = levels[1:4]
        elif paper:
            levels = (2, 3, 4) if noisy else (3, 4)
        levels = T.get("levels", levels)
    # Shallow levels have many coefficients to a feature, and noise needs them averaged.
    windows = tuple(7 if noisy and level < 3 else 3 for level in levels)
    weights = tuple(0.5 if level < 3 else 1.0 for level in levels)
    if "win" in T: windows = tuple(T["win"][l] for l in levels)
    return Packets(
        settings.order,
        levels,
        tuning.windows or windows,
        tuning.weights or weights,
        parents=paper,
    )


def choose_recipe(
    settings: Settings, packets: Packets, damage: Damage, noise: float
) -> Recipe:
    """Return the thresholds and the rest, for noise of this deviation."""
    method, tuning = settings.method, settings.tuning or Tuning()
    passes = T.get("passes", PASSES.get(settings.quality, ()))
    scheduled = tuning.given().keys() - {"windows", "weights", "mu"}
    if settings.quality == "paper" or scheduled:
        stages = paper_stages(tuning, damage.share, noise)
        mu = tuning.mu or (T.get("pmu", 1.0) if noise else T.get("pmu0", 0.3))
        return Recipe(method, packets, stages, mu, passes=passes)
    # Slight noise is treated almost as none.
    mu = tuning.mu or MU + (NOISY_MU - MU) * min(noise / 5, 1)
    wanted = NOISE_THRESHOLD[method] * (noise / REFERENCE_NOISE) ** NOISE_POWER * T.get("nf", 1)
    wanted *= (1 - damage.share) ** KNOWN_POWER
    last = max(T.get("lo", LAST_THRESHOLD[method]) * (MU / mu if method == "m2" and noise else 1), wanted / (mu if method == "m2" else 1))
    first = max(T.get("hi", FIRST_NOISY_THRESHOLD if noise else FIRST_THRESHOLD), 2 * last)
    count = T.get("n", ITERATIONS[settings.quality][damage.radius >= THIN])
    stages = tuple(map(Stage, np.geomspace(first, last, count).tolist()))
    synthesise = method == "m2" and noise > 0
    return Recipe(method, packets, stages, mu, MOMENTUM[method], synthesise, passes)
