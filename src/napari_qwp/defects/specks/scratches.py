"""Thin straight scratches, too faint to show in any one pixel."""

from collections.abc import Iterator

import numpy as np

from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.base.types import Floats
from napari_qwp.defects.specks.filters import roughness

# In so many directions, a line strays by a pixel at most from the nearest one.
LENGTH, DIRECTIONS = 21, 16
# Lines of the scene have others beside them that run the same way, in a window of
# this deviation. The bar holds this many times their contrast...
PEERS_WINDOW, PEERS = 8, 2.0
# ...and this many times the difference between a line's two sides.
LOPSIDED = 1.3


def scratch_scores(detail: Floats, doubt: Floats, cancel: Cancel | None) -> Floats:
    """Score each pixel as a part of a line of its own sign.

    `doubt` is the square of the part of the bar that is the same in all directions.
    """
    best, signs = np.zeros_like(detail), np.sign(detail)
    for far_left, left, own, right, far_right in _line_means(detail):
        check_cancel(cancel)
        ridge = own - (left + right) / 2
        [peers] = roughness(ridge, PEERS_WINDOW)
        bar = doubt + PEERS**2 * peers + (LOPSIDED * (far_left - far_right)) ** 2
        np.maximum(best, signs * ridge / np.sqrt(bar), out=best)
    return best


def _line_means(plane: Floats) -> Iterator[list[Floats]]:
    """For each direction, yield the means along five parallel lines a pixel apart."""
    height, width = plane.shape
    reach = LENGTH // 2
    padded = np.pad(plane / LENGTH, reach + 2)
    for angle in np.arange(DIRECTIONS) * np.pi / DIRECTIONS:
        heading = np.array([np.sin(angle), np.cos(angle)])
        path = np.outer(np.arange(-reach, reach + 1), heading / abs(heading).max())
        means = np.zeros((height + 4, width + 4), np.float32)
        for row, col in reach + path.round().astype(int):
            means += padded[row : row + height + 4, col : col + width + 4]
        down, right = (0, 1) if abs(heading[0]) > abs(heading[1]) else (1, 0)
        yield [
            means[2 + down * aside :, 2 + right * aside :][:height, :width]
            for aside in range(-2, 3)
        ]
