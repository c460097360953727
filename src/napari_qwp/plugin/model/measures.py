"""How a result differs from its source and from a clean reference."""

import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from skimage.metrics import structural_similarity

from napari_qwp.base.boxes import Box, pieces, whole
from napari_qwp.base.cancel import Cancel, check_cancel
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.geometry import View, with_slice_read

# scikit-image's default; a smaller plane has no SSIM.
SSIM_WINDOW = 7
# A few extreme pixels must not leave the rest of a difference black.
DIFFERENCE_PERCENTILE = 99


@dataclass(frozen=True)
class Scores:
    """PSNR in dB, over everything and over the filled pixels, and the mean SSIM."""

    psnr: float
    psnr_in_holes: float
    ssim: float


def score(
    result: Stored,
    reference: Stored,
    filled: Array,
    view: View,
    region: Box,
    cancel: Cancel,
) -> Scores:
    """Score a region of a result. The peak is the reference's range in that region."""
    clean = arrays.read(reference, region, cancel)
    restored = arrays.read(result, region, cancel)
    holes = arrays.read(filled, region, cancel)
    finite = clean[np.isfinite(clean)] if clean.dtype.kind == "f" else clean
    peak = (float(finite.max()) - float(finite.min()) if finite.size else 0) or 1.0
    squares, counts, similarities = np.zeros(2), np.zeros(2), []
    sides = [n if axis in view.plane else 1 for axis, n in enumerate(holes.shape)]
    for key in pieces(whole(holes.shape), *sides):
        check_cancel(cancel)
        truth, fill = (
            x[key].squeeze(view.across).astype(float) for x in (clean, restored)
        )
        hole = holes[key].squeeze(view.across)
        known = np.isfinite(truth) & np.isfinite(fill)
        truth[~known] = fill[~known] = 0
        error = np.square(truth - fill)
        squares += error.sum(), error[hole].sum()
        counts += known.sum(), known[hole].sum()
        if min(truth.shape[:2]) >= SSIM_WINDOW:
            colours = -1 if truth.ndim == 3 else None
            similarities.append(
                structural_similarity(
                    truth, fill, data_range=peak, channel_axis=colours
                )
            )
    with np.errstate(divide="ignore", invalid="ignore"):
        overall, in_holes = 10 * np.log10(peak**2 * counts / squares)
    return Scores(
        overall, in_holes, np.mean(similarities) if similarities else math.nan
    )


def difference(
    result: Stored, source: Stored, view: View, cancel: Cancel
) -> tuple[Any, float]:
    """Return result minus source, and a contrast limit that suits the slice shown.

    Of the colours, the one that changed most counts. A source's NaN counts as 0.
    """
    changes = _change(arrays.lazy(result), arrays.lazy(source), len(view.shape))
    if arrays.in_memory(result) and arrays.fits_in_memory(changes):
        changes = arrays.read(changes, cancel=cancel)
    changes, shown = with_slice_read(changes, view, cancel)
    sizes = np.abs(shown[shown != 0])
    return changes, np.percentile(sizes, DIFFERENCE_PERCENTILE) if sizes.size else 1


def _change(result: da.Array, source: da.Array, ndim: int) -> Any:
    # Whole numbers past 2**24 need double precision to be subtracted exactly.
    kind = np.promote_types(source.dtype, np.float32)
    after, before = (
        np.where(np.isfinite(pixels), pixels, 0).astype(kind)
        for pixels in (result, source)
    )
    change = (after - before).astype(np.float32)
    if change.ndim == ndim:
        return change
    most, least = change.max(axis=-1), change.min(axis=-1)
    return np.where(most > -least, most, least)
