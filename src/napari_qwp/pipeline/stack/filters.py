"""Local means over the last two axes."""

import numpy as np
from scipy import ndimage

from napari_qwp.base.types import Floats, Mask


def blur(planes: Floats, sigma: float, where: Mask | None = None) -> Floats:
    """Return Gaussian means, of all pixels or only of some."""
    if where is not None:
        shares = blur(where.astype(np.float32), sigma)
        return blur(planes * where, sigma) / np.maximum(shares, 1e-6)
    return np.asarray(
        ndimage.gaussian_filter(planes, sigma, axes=(-2, -1), truncate=2.5)
    )


def box_mean(planes: Floats, side: int, where: Mask | None = None) -> Floats:
    """Return the means of squares, of all pixels or only of some."""
    if where is not None:
        shares = box_mean(where.astype(np.float32), side)
        return box_mean(planes * where, side) / np.maximum(shares, 0.5 / side**2)
    return np.asarray(ndimage.uniform_filter(planes, side, axes=(-2, -1)))


def halve(planes: Floats) -> Floats:
    """Return the means of squares of two pixels, at half the resolution."""
    odd = [(0, length % 2) for length in planes.shape[-2:]]
    even = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + odd, "edge")
    rows = even[..., ::2, :] + even[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4
