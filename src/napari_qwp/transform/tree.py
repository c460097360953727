"""The packet tree: from a plane to the spectra of its bands, and back.

The spectra are unitary DFTs of the paper's coefficients divided by 2, so white noise
of deviation σ gives coefficients of mean energy σ².
"""

from functools import cache

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import fft

from napari_qwp.transform import butterflies as steps
from napari_qwp.transform.filters import analytic_taps, butterflies
from napari_qwp.transform.lanes import LANES, Floats, allocate


class Tree:
    """The spectra of the bands of one plane; `levels` holds the nodes of each level."""

    def __init__(
        self, shape: tuple[int, int], order: int, depth: int, dtype: DTypeLike
    ) -> None:
        self.shape, self.order, self.dtype = shape, order, np.dtype(dtype)
        self.levels = {
            level: allocate((4 ** (level - 1), *band_shape(shape, level)), dtype)
            for level in range(1, depth + 1)
        }
        rows, row_weights = analytic_taps(order, shape[0], self.dtype)
        self._across = analytic_taps(order, shape[1], self.dtype)
        self._down = rows, row_weights
        self._across_back = self._across[0], self._across[1].conj()
        # The real inverse FFT counts all rows twice but the first and the last.
        back = row_weights.conj() / 4
        back[0] *= 2
        self._down_back = rows, back
        self._spectrum = np.empty((shape[0] // 2 + 1, shape[1]), back.dtype)

    def load(self, plane: Floats) -> None:
        """Compute every level from a plane."""
        spectrum = fft.rfftn(plane, axes=(1, 0), norm="ortho")
        spectrum = np.ascontiguousarray(spectrum)
        steps.spread(spectrum, self._down, self._across, self.levels[1][0])
        for level in range(1, len(self.levels)):
            steps.split(self.levels[level], self._taps(level), self.levels[level + 1])

    def plane(self, add: tuple[int, ...] = ()) -> Floats:
        """Compute the plane from the deepest level, plus the levels named in `add`."""
        for level in reversed(range(1, len(self.levels))):
            children, parents = self.levels[level + 1], self.levels[level]
            steps.merge(children, self._taps(level), parents, level in add)
        spectrum = self._spectrum
        steps.gather(self.levels[1][0], self._down_back, self._across_back, spectrum)
        spectrum = fft.ifft(spectrum, axis=1, norm="ortho", overwrite_x=True)
        return np.asarray(fft.irfft(spectrum, self.shape[0], axis=0, norm="ortho"))

    def _taps(self, level: int) -> Floats:
        return butterflies(self.order, band_shape(self.shape, level), self.dtype)


def band_shape(shape: tuple[int, int], level: int) -> tuple[int, int]:
    """Return the shape of the bands of a level, for a plane of this shape."""
    return shape[0] >> level, shape[1] >> level


@cache
def band_indices(level: int) -> NDArray[np.intp]:
    """Return the tree, row band and column band of each lane, shape (3, nodes, 8).

    Bands count from the lowest frequency, as in the paper.
    """
    lane = np.arange(LANES)
    if level == 1:
        return np.stack([lane // 4, lane // 2 % 2, lane % 2])[:, None]
    tree, *bands = np.repeat(band_indices(level - 1), 4, axis=1)
    child = np.arange(len(tree))[:, None]
    # Halving mirrors the spectrum of an odd band, so its children swap places.
    rows, columns = (
        2 * band + (band + high) % 2
        for band, high in zip(bands, (child // 2, child), strict=True)
    )
    return np.stack([tree, rows, columns])
