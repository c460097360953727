"""Dropped scan lines in one plane. Columns are the rows of the transpose."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.base.types import Floats, Mask
from napari_qwp.defects.values import faintest_step, in_steps

# Shorter runs of one value are common in clipped highlights and smooth 8-bit areas.
DEFAULT_MIN_LENGTH = 16
# Thicker bands are borders, gaps between detectors or parts of the scene.
DEFAULT_MAX_WIDTH = 16
# The same for parts of lines that lie along the edge of the plane.
MAX_EDGE_WIDTH = 4
# Strips of about this many pixels bound the memory.
STRIP_PIXELS = 2**20
# A flat run's contrast with both sides, summed along it, in units of their roughness:
# a short run must stand out sharply, while a long one need only be there.
RUN_EVIDENCE = 96
# The least share of a run that must be thin; the rest may cross a black background.
MIN_THIN_SHARE = 0.25
# A seam is a step between two rows this many times the usual step nearby...
SEAM_CONTRAST = 2.5
# ...that goes the same way in this share of the columns.
SEAM_AGREEMENT = 0.85
# Optics spread an edge over several rows: the next step is over this share of it.
MAX_SEAM_BLUR = 0.2
# The number of steps between rows that say what is usual.
SEAM_CONTEXT = 15
# Over fewer columns than this, the scene or the noise makes seams by chance.
MIN_SEAM_LENGTH = 48


def dropped_lines(
    plane: NDArray[Any], min_length: int, max_width: int, cancel: Cancel | None = None
) -> Mask:
    """Mark the rows and columns, or parts of them, that the scan lost."""
    mask = np.zeros(plane.shape, bool)
    step = faintest_step(plane)
    margin = max_width + SEAM_CONTEXT
    for rows, marks in (plane, mask), (plane.T, mask.T):
        height = max(STRIP_PIXELS // rows.shape[1], 4 * margin)
        for start in range(0, len(rows), height):
            check_cancel(cancel)
            up = min(start, margin)
            strip = in_steps(rows[start - up : start + height + margin], step)
            found = _flat_runs(strip, min_length, max_width)
            # A run that covers most of its row has seams too, but exact ends.
            found[_odd_rows(strip, max_width) & (found.mean(axis=1) < 0.5)] = True
            marks[start : start + height] |= found[up : up + height]
    return mask


def _flat_runs(strip: Floats, min_length: int, max_width: int) -> Mask:
    """Mark thin runs of one value that differ from the rows on both sides."""
    starts = np.ones(strip.shape, bool)
    starts[:, 1:] = strip[:, 1:] != strip[:, :-1]
    runs = np.cumsum(starts).reshape(strip.shape)
    lengths = np.bincount(runs.ravel())
    in_run = (lengths >= min_length)[runs]
    if not in_run.any():
        return np.zeros(strip.shape, bool)

    # The nearest rows above and below that hold another value, and the next ones out.
    rows, cols = np.nonzero(in_run)
    number = np.arange(len(strip))[:, None]
    differs = strip[1:] != strip[:-1]
    above, below = np.full(strip.shape, -1), np.full(strip.shape, len(strip))
    above[1:] = np.maximum.accumulate(np.where(differs, number[:-1], -1))
    changes = np.where(differs, number[1:], len(strip))
    below[:-1] = np.minimum.accumulate(changes[::-1])[::-1]
    above, below = above[in_run], below[in_run]
    padded = np.pad(strip, ((2, 2), (0, 0)), constant_values=np.nan)
    sides = padded[[above + 2, below + 2], cols]
    beyond = padded[[above + 1, below + 3], cols]
    contrast = np.fmin(*abs(sides - strip[rows, cols]))
    roughness = np.nan_to_num(np.fmin(*abs(sides - beyond)))
    width = below - above - 1
    # With only one side to judge by, a dark corner would pass for a band of lines.
    judged = np.isfinite(sides).all(axis=0) | (width <= MAX_EDGE_WIDTH)
    judged |= lengths[runs[in_run]] == strip.shape[1]
    thin = (width <= max_width) & np.isfinite(contrast) & judged

    members = runs[in_run][thin]
    thin_count = np.bincount(members, minlength=len(lengths))
    evidence = np.bincount(members, np.maximum(contrast[thin] - 1, 0), len(lengths))
    rough_sum = np.bincount(members, roughness[thin], len(lengths))
    usual = rough_sum / np.maximum(thin_count, 1) + 1
    dropped = (evidence > RUN_EVIDENCE * usual) & (
        thin_count >= MIN_THIN_SHARE * lengths
    )
    return np.asarray(dropped[runs])


def _odd_rows(strip: Floats, max_width: int) -> Mask:
    """Tell which whole rows are too dark or too bright: those between two seams."""
    odd = np.zeros(len(strip), bool)
    if len(strip) < SEAM_CONTEXT or strip.shape[1] < MIN_SEAM_LENGTH:
        return odd
    steps = np.nan_to_num(np.diff(strip, axis=0))
    size = np.median(abs(steps), axis=1)
    usual = ndimage.median_filter(size, SEAM_CONTEXT, mode="mirror") + 1
    rising, falling = (steps > 0).mean(axis=1), (steps < 0).mean(axis=1)
    direction = (rising > SEAM_AGREEMENT).astype(int) - (falling > SEAM_AGREEMENT)
    drift = np.pad(np.median(steps, axis=1), 1)
    blur = np.maximum(direction * drift[:-2], direction * drift[2:])
    is_seam = (size > SEAM_CONTRAST * usual) & (blur < MAX_SEAM_BLUR * size)
    seams = list(np.flatnonzero(is_seam & (direction != 0)))
    while len(seams) > 1:
        first, last = seams.pop(0), seams[0]
        if last - first <= max_width and direction[first] != direction[last]:
            odd[first + 1 : last + 1] = True
            seams.pop(0)
    return odd
