"""Predicting a whole patch from its known pixels and a set of patches like it."""

import math

import numpy as np

from napari_qwp.base.compiled import subroutine
from napari_qwp.base.types import Floats, Real
from napari_qwp.transform.lanes import (
    WIDTH,
    Address,
    address,
    advance,
    load,
    store,
    total,
)

# Keeps the regression stable where all patches are flat; in squared grey levels.
MIN_RIDGE = 0.1
# The share of the patches' variance that they are not expected to explain.
RIDGE_SHARE = 0.02
# More steps of conjugate gradients, or a finer tolerance, gain under 0.01 dB.
MAX_STEPS, TOLERANCE = 16, 0.01


@subroutine
def dot(first: Address, second: Address, length: int) -> float:
    """Return the inner product of two runs of so many elements."""
    products = load(first, 0) * load(second, 0)
    for index in range(1, length):
        products += load(first, index) * load(second, index)
    return total(products)  # type: ignore[no-any-return]


@subroutine
def _add(target: Address, source: Address, factor: Real, length: int) -> None:
    for index in range(length):
        store(target, index, load(target, index) + load(source, index) * factor)


@subroutine
def _covariance_times(
    vector: Address,
    alike: Address,
    weights: Floats,
    length: int,
    out: Address,
    loads: Address,
) -> None:
    for k in range(len(weights)):
        loads[k] = weights[k] * dot(advance(alike, k * length), vector, length)
    _combine(alike, loads, len(weights), length, out)


@subroutine
def _combine(
    alike: Address, factors: Address, count: int, length: int, out: Address
) -> None:
    for index in range(length):
        # Two sums, so that each addition need not wait for the last.
        even = odd = load(alike, index) * 0
        for k in range(0, count - 1, 2):
            even += load(alike, k * length + index) * factors[k]
            odd += load(alike, (k + 1) * length + index) * factors[k + 1]
        if count % 2:
            even += load(alike, (count - 1) * length + index) * factors[count - 1]
        store(out, index, even + odd)


@subroutine
def fit_patch(
    patch: Address,
    known: Address,
    alike: Address,
    weights: Floats,
    size: int,
    variance: float,
) -> float:
    """Replace a patch with its expectation, and return the deviation of its error.

    `known` is 1 or 0 for each pixel, and `variance` that of the noise in them. `alike`
    holds a patch for each weight, followed by scratch space.
    """
    length, count = size // WIDTH, len(weights)
    residual = advance(alike, count * length)
    direction, image = advance(residual, length), advance(residual, 2 * length)
    loads = advance(residual, 3 * length)
    weights /= weights.sum()
    _combine(alike, address(weights), count, length, image)
    for index in range(length):
        gap = (load(patch, index) - load(image, index)) * load(known, index)
        store(residual, index, gap)
        store(direction, index, gap)
        store(patch, index, load(image, index))
    scatter = np.float32(0)
    for k in range(count):
        one = advance(alike, k * length)
        _add(one, patch, np.float32(-1), length)
        scatter += weights[k] * dot(one, one, length)
    ridge = np.float32(MIN_RIDGE + max(variance, RIDGE_SHARE * float(scatter) / size))
    # Conjugate gradients on the known pixels; the same steps extend to the others.
    norm = dot(residual, residual, length)
    enough = np.float32(TOLERANCE**2) * norm
    for _ in range(MAX_STEPS):
        if norm <= enough:
            break
        _covariance_times(direction, alike, weights, length, image, loads)
        curvature = dot(direction, image, length) + ridge * dot(
            direction, direction, length
        )
        rate = norm / curvature
        _add(patch, image, rate, length)
        for index in range(length):
            change = (
                load(image, index) * load(known, index) + load(direction, index) * ridge
            )
            store(residual, index, load(residual, index) - change * rate)
        last, norm = norm, dot(residual, residual, length)
        for index in range(length):
            turned = load(direction, index) * (norm / last) + load(residual, index)
            store(direction, index, turned)
    return math.sqrt(ridge)
