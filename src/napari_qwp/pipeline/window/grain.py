"""Noise for a fill, as strong and as coarse as the noise around it."""

import numpy as np
from scipy import ndimage

from napari_qwp.base.boxes import Box, box_shape, overlap, pieces, within
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.intensity import Scale
from napari_qwp.solver.smooth import smooth_fill

# Pairs of blurs, whose differences are matched one by one: the noise of a camera
# is white, but that of a scan or a resampled image is coarser.
BANDS = ((1.0, 2.5), (0.0, 1.0))
# The side of the window in which a band's strength is measured.
WINDOW = 15
# Strength over so many times that of the calmest quarter is structure, and not grain.
MAX_STRENGTH = 2.5
# Noise is drawn in squares fixed in the plane, so tiles and chunks agree on it.
_SQUARE = 64


def add_grain(filled: Floats, missing: Mask, box: Box, key: tuple[int, ...]) -> Floats:
    """Return a filled box with its holes made as rough as the rest."""
    if missing.all() or not missing.any():
        return filled
    scale = Scale.of(filled[~missing])
    plane = scale.apply(filled, np.ones_like(missing))
    added = np.zeros_like(plane)
    for number, blurs in enumerate(BANDS):
        wanted = _strength(_band(plane, blurs), ~missing)
        present = _strength(_band(plane + added, blurs), missing)
        noise = _band(_white_noise(box, (*key, number)), blurs)
        # Clipped or blank areas say nothing of the grain.
        live = wanted[~missing & (wanted > 1e-3)]
        if len(live) and noise.any():
            wanted = np.minimum(wanted, MAX_STRENGTH * np.percentile(live, 25))
            lacking = np.sqrt(np.maximum(wanted**2 - present**2, 0))
            added += lacking * noise / abs(noise).mean()
    grainy = scale.undo(plane + added).clip(filled.min(), filled.max())
    return np.where(missing & (added != 0), grainy, filled)


def _band(plane: Floats, blurs: tuple[float, float]) -> Floats:
    finer, coarser = (ndimage.gaussian_filter(plane, blur) for blur in blurs)
    return np.asarray(finer - coarser)


def _strength(band: Floats, where: Mask) -> Floats:
    """Return the mean modulus near each pixel, measured only on some of them."""
    share = ndimage.uniform_filter(where.astype(np.float32), WINDOW)
    total = ndimage.uniform_filter(abs(band) * where, WINDOW)
    measured = where & (share >= share[where].max() / 2)
    return smooth_fill(total / np.maximum(share, 1e-3), measured, 4.0, steps=8).clip(0)


def _white_noise(box: Box, key: tuple[int, ...]) -> Floats:
    noise = np.empty(box_shape(box), np.float32)
    aligned = tuple(slice(side.start // _SQUARE * _SQUARE, side.stop) for side in box)
    for square in pieces(aligned, _SQUARE, _SQUARE):
        generator = np.random.default_rng([*key, square[0].start, square[1].start])
        part = overlap(square, box)
        drawn = generator.standard_normal((_SQUARE, _SQUARE))
        noise[within(part, box)] = drawn[within(part, square)]
    return noise
