"""M1, iterative shrinkage, and M2, split Bregman, as one loop."""

import math
from collections.abc import Callable

import numpy as np

from napari_qwp.solver.presets import T
from napari_qwp.solver.recipe import Recipe
from napari_qwp.solver.shrinker import Shrinker
from napari_qwp.solver.smooth import Mask
from napari_qwp.transform.compiled import kernel
from napari_qwp.transform.lanes import Floats
from napari_qwp.transform.tree import Runner, in_turn


def iterate(
    start: Floats,
    known: Mask,
    recipe: Recipe,
    *,
    basis: Floats | None = None,
    run: Runner = in_turn,
    report: Callable[[float], object] = lambda share: None,
) -> Floats:
    """Restore planes of one scene together.

    Parameters
    ----------
    start : (planes, rows, cols) array of float32
        The data where `known`, and the first guess elsewhere. The sides come from
        `working_length`.
    known : (planes, rows, cols) array of bool
        The pixels that were measured.
    recipe : Recipe
        The method and its parameters.
    basis : (planes, planes) array, optional
        Orthonormal rows: the mixtures of the planes that are shrunk in their place.
    run : callable, optional
        Spreads work over threads.
    report : callable, optional
        Called after each plane of each iteration with the share done. It may raise.

    Returns
    -------
    (planes, rows, cols) array of float32
        The estimate of every pixel, the known ones too.
    """
    bregman = recipe.method == "m2"
    shrinker = Shrinker((start.shape[1], start.shape[2]), recipe.packets, run)
    residuals = [shrinker.residuals(bregman) for _ in start]
    pull = np.float32(1 / (1 + recipe.mu) if bregman else 1)
    data, known = np.ascontiguousarray(start), np.ascontiguousarray(known)
    estimate, work = data.copy(), data.copy()
    B = 0
    stopping = any(stage.tolerance for stage in recipe.stages)
    spread = float(data[known].std()) * math.sqrt(data.size) if stopping else 0.0
    last_threshold = recipe.stages[0].threshold
    for number, (threshold, limit, tolerance) in enumerate(recipe.stages):
        for _ in range(limit):
            previous = estimate.copy() if tolerance else estimate
            if T.get('D'): B = work + B * np.float32(threshold / last_threshold)
            work = _mix(basis, work)
            for plane, residual in zip(work, residuals, strict=True):
                # The Bregman variable is in proportion to the threshold.
                shrinker.shrink(plane, threshold, residual, threshold / last_threshold)
                report((number + 1) / len(recipe.stages))
            work = _mix(None if basis is None else basis.T, work)
            last_threshold = threshold
            if T.get('D'):
                D = (work + B) / 2
                B = B - D
            flat = (array.reshape(-1) for array in (work, estimate, data, known))
            _restore_data(*flat, pull, np.float32(recipe.momentum), bregman)
            if tolerance and _norm(estimate - previous) < tolerance * spread:
                break
    return estimate + T['D'] * (D - estimate) if T.get('D') else estimate


def _mix(basis: Floats | None, planes: Floats) -> Floats:
    # Not matmul: BLAS would start threads of its own.
    return planes if basis is None else np.einsum("ij,jrc->irc", basis, planes)


def _norm(planes: Floats) -> float:
    return math.sqrt(np.square(planes).sum(dtype=np.float64))


@kernel
def _restore_data(
    work: Floats,
    estimate: Floats,
    data: Floats,
    known: Mask,
    pull: float,
    momentum: float,
    bregman: bool,
) -> None:
    """Turn the shrunk planes into the next input, and update the estimate."""
    for i in range(len(work)):
        shrunk = work[i]
        pulled = shrunk + pull * (data[i] - shrunk)
        pushed = shrunk + momentum * (shrunk - estimate[i])
        work[i] = pulled if known[i] else pushed
        estimate[i] = pulled if known[i] & bregman else shrunk
