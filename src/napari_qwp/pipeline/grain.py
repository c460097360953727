"""Noise for a fill, as strong as the noise around it."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.pipeline.boxes import Box, box_shape, overlap, pieces, within
from napari_qwp.pipeline.intensity import Scale
from napari_qwp.pipeline.noise import noise_deviation
from napari_qwp.solver.smooth import Mask, smooth_fill
from napari_qwp.transform.lanes import Floats

# The side of the window in which roughness is measured.
WINDOW = 15
# Roughness over so many times the noise of the smoothest parts is structure, not grain.
MAX_ROUGHNESS = 3.0
# Noise is drawn in squares fixed in the plane, so tiles and chunks agree on it.
_SQUARE = 64


def grain(
    filled: NDArray[np.float64], missing: Mask, box: Box, key: tuple[int, ...]
) -> NDArray[np.float64]:
    """Return what to add to a filled box so that its holes are as rough as the rest."""
    if missing.all() or not missing.any():
        return np.zeros_like(filled)
    scale = Scale.of(filled[~missing])
    plane = scale.apply(filled, np.ones_like(missing))
    ceiling = MAX_ROUGHNESS * noise_deviation(plane, missing)
    # The second difference along both axes is blind to edges and has a gain of 6.
    bends = plane
    for axis in 0, 1:
        bends = ndimage.correlate1d(bends, [1, -2, 1], axis, mode="mirror")
    roughness = np.minimum(abs(bends) / 6, 2 * ceiling)
    clear = ndimage.minimum_filter(~missing, 3)
    if clear.sum() < (~missing).sum() / 8:
        # Scattered holes leave no clear patch to measure in.
        wanted = np.full_like(plane, ceiling / MAX_ROUGHNESS)
        present = 0 * wanted
    else:
        wanted = np.minimum(_local_deviation(roughness, clear), ceiling)
        present = _local_deviation(roughness, ndimage.minimum_filter(missing, 3))
    lacking = np.sqrt(np.maximum(wanted**2 - present**2, 0)) * missing
    return np.asarray(
        scale.undo(lacking * _white_noise(box, key)) - scale.undo(0 * lacking)
    )


def _local_deviation(roughness: Floats, where: Mask) -> Floats:
    """Return the deviation near each pixel, measured only on some of them."""
    share = ndimage.uniform_filter(where.astype(np.float32), WINDOW)
    total = ndimage.uniform_filter(roughness * where, WINDOW)
    measured = share > 0.2
    # The mean modulus of normal noise is √(2/π) of its deviation.
    deviation = total / np.maximum(share, 0.2) * np.sqrt(np.pi / 2)
    return smooth_fill(deviation, measured, tension=4.0, steps=8).clip(0)


def _white_noise(box: Box, key: tuple[int, ...]) -> Floats:
    noise = np.empty(box_shape(box))
    rows, columns = (slice(side.start // _SQUARE * _SQUARE, side.stop) for side in box)
    for square in pieces((rows, columns), _SQUARE, _SQUARE):
        generator = np.random.default_rng([*key, square[0].start, square[1].start])
        part = overlap(square, box)
        drawn = generator.standard_normal((_SQUARE, _SQUARE))
        noise[within(part, box)] = drawn[within(part, square)]
    return noise
