"""The rules that choose a recipe from the settings, the holes and the noise."""

import math
from dataclasses import dataclass

import numpy as np

from napari_qwp.settings import Settings, Tuning
from napari_qwp.solver.recipe import Packets, Recipe, Stage

T = dict(hi=200, lo=5, mu=.05, mom=.3, nmu=.5, nlo=.7, nexp=.3, n1lo=.85, nhi=255, nmom=.3, n=None, levels=None, win=None, wt=None, L=(5,5,10), pw=4, pmu=.05, pad=16, ctx=None, tension=.1)

# The paper's thresholds apply to coefficients of twice our size, times √2.
_PAPER_UNIT = math.sqrt(2) / 2
_PAPER_MAX = 512


@dataclass(frozen=True)
class Damage:
    """What a recipe is chosen by."""

    # How far the middle of the widest holes is from a known pixel.
    radius: float
    # The share of pixels that are missing.
    share: float


def choose_packets(settings: Settings, damage: Damage, noisy: bool) -> Packets:
    """Return the levels that bridge the holes, unless the user named them."""
    tuning, paper = settings.tuning or Tuning(), settings.quality == "paper"
    levels = settings.levels
    if levels == "auto":
        deepest = 4 if damage.radius < 3 else 5 if damage.radius < 6.5 else 6
        levels = tuple(range(2, deepest + 1))
        if settings.quality == "fast":
            levels = tuple(range(3, min(deepest, 5) + 1))
        if paper:
            levels = (2, 3, 4) if noisy else (3, 4)
        levels = T["levels"] or levels
    if noisy:
        windows = tuple(max(13 - 2 * level, 3) for level in levels)
        weights = tuple(1.0 if level < 3 else 2.0 for level in levels)
    else:
        windows, weights = (3,) * len(levels), (1.0,) * len(levels)
    if T["win"]: windows = tuple(T["win"][l] for l in levels)
    if T["wt"]: weights = tuple(T["wt"][l] for l in levels)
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
    tuning = settings.tuning or Tuning()
    mu = tuning.mu or (T["nmu"] if noise else T["mu"])
    scheduled = tuning.given().keys() - {"windows", "weights", "mu"}
    if settings.quality == "paper" or scheduled:
        return Recipe(settings.method, packets, _paper_stages(tuning, damage, noise), mu)
    count = 14 if damage.radius < 3 else 30
    if noise:
        count = 24
    if settings.quality == "fast":
        count = count // 2 + 1
    count = T["n"] or count
    first, last = T["hi"], T["lo"]
    noise = noise * (1 - damage.share) ** T["nexp"] * (noise / 20) ** T.get("npow", 0)
    if noise and settings.method == "m2":
        last = max(last * T["mu"], T["nlo"] * noise) / mu
    elif settings.method == "m1":
        last = max(1.5, T["n1lo"] * noise)
    first = max(T["nhi"] if noise else first, 2 * last)
    stages = tuple(map(Stage, (last * (first / last) ** np.linspace(1, 0, count) ** T.get('curve', 1)).tolist()))
    return Recipe(settings.method, packets, stages, mu, T["nmom"] if noise else T["mom"])


def _paper_stages(tuning: Tuning, damage: Damage, noise: float) -> tuple[Stage, ...]:
    """Return Λ1 and Λ2 with the limits and tolerances of the select/stop rule."""
    given = {**PAPER_TUNING.given(), **tuning.given()}
    lowest = max(1, noise * (1 - damage.share**2 / 2))
    highest = max(_PAPER_MAX, lowest)
    middle = min(max(2 * lowest + 10, 20), highest)
    coarse = np.geomspace(highest, middle, given["coarse_steps"]) * _PAPER_UNIT
    fine = np.geomspace(middle, lowest, given["fine_steps"] + 1)[1:] * _PAPER_UNIT
    rules = (
        [(given["coarse_limit"], given["coarse_tolerance"])] * (len(coarse) - 1)
        + [(given["fine_limit"], given["fine_tolerance"])] * len(fine)
        + [(given["final_limit"], given["fine_tolerance"])]
    )
    thresholds = [*coarse.tolist(), *fine.tolist()]
    return tuple(Stage(t, *rule) for t, rule in zip(thresholds, rules, strict=True))


PAPER_TUNING = Tuning(
    coarse_steps=5,
    fine_steps=8,
    coarse_tolerance=0.005,
    fine_tolerance=0.001,
    coarse_limit=8,
    fine_limit=6,
    final_limit=10,
)
