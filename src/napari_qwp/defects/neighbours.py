"""Sums and extremes over each pixel's neighbours.

For windows this small, shifted slices are several times quicker than SciPy's filters.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def over_window(combine: np.ufunc, values: NDArray[Any], side: int) -> NDArray[Any]:
    """Combine the values in the square round each pixel, as far as the plane goes.

    Unlike a running mean, this carries no rounding error on from a huge value.
    """
    across = values.copy()
    for shift in range(1, side // 2 + 1):
        combine(across[:, shift:], values[:, :-shift], out=across[:, shift:])
        combine(across[:, :-shift], values[:, shift:], out=across[:, :-shift])
    square = across.copy()
    for shift in range(1, side // 2 + 1):
        combine(square[shift:], across[:-shift], out=square[shift:])
        combine(square[:-shift], across[shift:], out=square[:-shift])
    return square


def both_sides(padded: NDArray[Any], row: int, col: int) -> NDArray[Any]:
    """Add each pixel's two neighbours in a direction, in a plane padded by one."""
    height, width = padded.shape
    ahead = padded[1 + row : height - 1 + row, 1 + col : width - 1 + col]
    behind = padded[1 - row : height - 1 - row, 1 - col : width - 1 - col]
    return np.asarray(ahead + behind)
