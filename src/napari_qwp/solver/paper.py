"""The paper's thresholds Λ1 and Λ2, and its select/stop rule."""

import math

import numpy as np

from napari_qwp.settings import Tuning
from napari_qwp.solver.recipe import Stage

# The paper's thresholds carry a factor √2, and meet coefficients twice the size of ours.
UNIT = math.sqrt(2) / 2
HIGHEST = 512.0
# The paper gives the steps, and tolerances of an absolute norm; it leaves the limits open.
DEFAULTS = Tuning(
    coarse_steps=5,
    fine_steps=8,
    coarse_tolerance=0.005,
    fine_tolerance=0.001,
    coarse_limit=8,
    fine_limit=6,
    final_limit=10,
)


def paper_stages(tuning: Tuning, missing_share: float, noise: float) -> tuple[Stage, ...]:
    """Return each threshold with the limit and the tolerance at which it is left."""
    given = DEFAULTS.given() | tuning.given()
    lowest = max(1, noise * (1 - missing_share**2 / 2))
    highest = max(HIGHEST, lowest)
    middle = min(max(2 * lowest + 10, 20), highest)
    coarse = np.geomspace(highest, middle, given["coarse_steps"]) * UNIT
    fine = np.geomspace(middle, lowest, given["fine_steps"] + 1)[1:] * UNIT
    rules = (
        [(given["coarse_limit"], given["coarse_tolerance"])] * (len(coarse) - 1)
        + [(given["fine_limit"], given["fine_tolerance"])] * len(fine)
        + [(given["final_limit"], given["fine_tolerance"])]
    )
    thresholds = [*coarse.tolist(), *fine.tolist()]
    return tuple(Stage(t, *rule) for t, rule in zip(thresholds, rules, strict=True))
