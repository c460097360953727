"""One pass through a subtree: analysis, shrinkage and synthesis, depth first.

Depth first, only the path to the current node is in memory, and it stays in cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.compiled import kernel
from napari_qwp.base.types import Floats, Mask, Real
from napari_qwp.solver.shrinkage import add_residual, pool_energy, shrink
from napari_qwp.transform.butterflies import merge_node, split_node
from napari_qwp.transform.fourier import transform_node
from napari_qwp.transform.lanes import address, advance, load


class Tables(NamedTuple):
    """What a sweep needs to know; each array is indexed by level first."""

    plans: NDArray[np.intp]
    roots: Floats
    taps: Floats
    analysed: Mask
    has_parent: Mask
    weights: Floats
    windows: NDArray[np.intp]
    slots: NDArray[np.intp]


def scratch_size(shape: tuple[int, int], widest_window: int) -> int:
    """Return the elements of scratch space for a subtree whose root has this shape."""
    return 4 * shape[0] * shape[1] + 2 * max(shape) + widest_window


@kernel
def sweep(
    tree: Floats,
    top: int,
    branch: int,
    tables: Tables,
    shrunk_lanes: Floats,
    threshold: Real,
    residuals: Floats,
    carry: Real,
    scratch: Floats,
) -> None:
    """Replace node `branch` of level `top` with the weighted sum of its shrunk levels.

    `shrunk_lanes` is 1 for each band to shrink, in a level's first node and in the
    others. `residuals` holds the Bregman variable of each level; it is empty for M1.
    """
    depth, whole = len(tables.plans) - 1, tree.shape[1] * tree.shape[2]
    # Where the four siblings of each level lie, and their pooled energy.
    places = np.zeros(depth + 2, np.intp)
    for level in range(top + 1, depth + 1):
        places[level + 1] = places[level] + (4 * whole >> 2 * (level - top))
    spectra = address(scratch)
    pooled = advance(spectra, places[depth + 1])
    work = advance(spectra, 2 * whole)
    spare = advance(work, whole)
    level, index, descending = top, branch, True
    while True:
        rows, columns = tables.plans[level, 0, 0], tables.plans[level, 1, 0]
        size, sibling = rows * columns, index & 3
        node = advance(spectra, places[level] + sibling * size)
        if level == top:
            node = address(tree[branch])
        children, half = advance(spectra, places[level + 1]), (rows // 2, columns // 2)
        if descending and level < depth:
            split_node(node, children, half, tables.taps[level], (0, half[0]))
            level, index = level + 1, 4 * index
            continue
        weight = tables.weights[level]
        if tables.analysed[level]:
            plans, roots = tables.plans[level], tables.roots[level]
            transform_node(node, work, plans, roots, spare)
            bregman = weight > 0 and len(residuals) > 0
            slot = tables.slots[level] * len(tree) * whole
            residual = advance(address(residuals), slot + index * size)
            if bregman:
                add_residual(work, residual, size, carry)
            if level > top and tables.has_parent[level - 1]:
                pool_energy(
                    work, advance(pooled, places[level] // 4), size, sibling == 0
                )
            if weight > 0:
                variance = load(address(shrunk_lanes), min(index, 1))
                shrink(
                    work,
                    node,
                    (rows, columns),
                    tables.windows[level],
                    variance * (threshold * threshold * size),
                    weight / np.float32(size),
                    advance(pooled, places[level + 1] // 4),
                    tables.has_parent[level],
                    residual,
                    bregman,
                    spare,
                )
                transform_node(node, node, plans, roots, spare)
        if tables.weights[level + 1 :].any():
            merge_node(
                children, node, half, tables.taps[level], (0, half[0]), weight > 0
            )
        if level == top:
            return
        descending = sibling < 3
        level, index = (level, index + 1) if descending else (level - 1, index >> 2)
