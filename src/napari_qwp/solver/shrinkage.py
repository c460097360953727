"""Bivariate shrinkage of one node, with the Bregman update of M2."""

import math

import numpy as np

from napari_qwp.base.compiled import subroutine
from napari_qwp.base.types import Real
from napari_qwp.transform.lanes import (
    Address,
    Element,
    advance,
    at_least,
    energy,
    load,
    root,
    store,
)

_ROOT_3 = math.sqrt(3)
# Keeps the gain finite where a band is blank; far below any real product of energies.
_TINY = 1e-30


@subroutine
def add_residual(node: Address, residual: Address, size: int, carry: Real) -> None:
    """Add the Bregman variable b, scaled by `carry`, to the coefficients."""
    for index in range(size):
        store(node, index, load(node, index) + load(residual, index) * carry)


@subroutine
def pool_energy(node: Address, pooled: Address, size: int, first: bool) -> None:
    """Add a node's share to the mean energy of four siblings, the parent term."""
    for index in range(size):
        share = energy(load(node, index))
        store(pooled, index, share if first else share + load(pooled, index))


@subroutine
def _sum_across(
    node: Address, sums: Address, line: Address, rows: int, columns: int, side: int
) -> None:
    start = -(side // 2) % columns
    for k in range(rows):
        source = start
        for n in range(columns + side - 1):
            store(line, n, energy(load(node, k * columns + source)))
            source = 0 if source + 1 == columns else source + 1
        for n in range(columns):
            total = load(line, n)
            for j in range(1, side):
                total += load(line, n + j)
            store(sums, k * columns + n, total)


@subroutine
def _sum_down(
    sums: Address, line: Address, top: int, rows: int, columns: int, side: int
) -> None:
    for j in range(side):
        row = advance(sums, top * columns)
        for n in range(columns):
            store(line, n, load(row, n) + load(line, n) if j else load(row, n))
        top = 0 if top + 1 == rows else top + 1


@subroutine
def shrink(
    node: Address,
    shrunk: Address,
    shape: tuple[int, int],
    side: int,
    variance: Element,
    weight: float,
    parent: Address,
    has_parent: bool,
    residual: Address,
    has_residual: bool,
    scratch: Address,
) -> None:
    """Write ``weight * d``, or ``weight * (d - b)``, to `shrunk` in reverse order.

    `variance` is λ² for each lane and `side` that of the window. Without a parent, the
    local mean energy takes its place. `scratch` holds a node, a row and a window.
    """
    rows, columns = shape
    sums, line = scratch, advance(scratch, rows * columns)
    _sum_across(node, sums, line, rows, columns, side)
    top, share = -(side // 2) % rows, np.float32(1 / side**2)
    for k in range(rows):
        _sum_down(sums, line, top, rows, columns, side)
        top = 0 if top + 1 == rows else top + 1
        parents = advance(parent, (k >> 1) * (columns >> 1))
        target = advance(shrunk, (rows - k if k else 0) * columns)
        for n in range(columns):
            value, local = load(node, k * columns + n), load(line, n) * share
            joint = energy(value) + (load(parents, n >> 1) if has_parent else local)
            spread = root(at_least((local - variance) * joint, _TINY))
            kept = value * (at_least(spread - variance * _ROOT_3, 0) / spread)
            if has_residual:
                store(residual, k * columns + n, value - kept)
                kept = kept - (value - kept)
            store(target, columns - n if n else 0, kept * weight)
