"""Predicting small holes in channels: which go together, and on what scale."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape, widen, within
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.compression import choose_together
from napari_qwp.pipeline.window.solving import CHANNEL_LINK, NEAR
from napari_qwp.settings import Quality
from napari_qwp.solver.joint import (
    detail_covariance,
    mix,
    principal_axes,
    related_groups,
    unmix,
)
from napari_qwp.solver.predictor.autoregression import FLAT
from napari_qwp.solver.predictor.routes import Holes, context, predict_holes

# The pixels this near to a speck's box set the floor of its fill in a dark field.
RIM = 3

_Predict = Callable[[Floats, Mask, Holes], None]


def predict_channels(
    planes: Floats,
    missing: Mask,
    holes: Holes,
    quality: Quality,
    check: Callable[[], None],
) -> None:
    """Fill the small holes that float64 planes share, in place."""
    predict = partial(predict_holes, quality=quality, check=check)
    for plane in planes:
        np.copyto(plane, plane.flat[missing.argmin()], where=missing)
    thin: Holes = {kind: boxes for kind, boxes in holes.items() if kind != "speck"}
    if thin and len(planes) == 1:
        predict(planes[0], missing, thin)
    elif thin:
        for group, basis in _related(planes, missing):
            planes[group] = _together(planes[group], basis, missing, thin, predict)
    for top, bottom, left, right in holes.get("speck", ()):
        box = slice(top, bottom), slice(left, right)
        window = widen(box, context("speck", quality))
        around, marked = planes[:, *window], missing[window].copy()
        near = widen(box, NEAR)
        for group, basis in _related(planes[:, *near], missing[near]):
            own = within(box, window)
            filled = _speck(around[group], basis, marked, own, predict)
            planes[group, *box] = np.where(missing[box], filled, planes[group, *box])


def _speck(
    planes: Floats, basis: Floats | None, missing: Mask, box: Box, predict: _Predict
) -> Floats:
    """Return the fill of a box, made on the scale that suits its surroundings."""
    samples = _known_near(planes, missing, widen(box, NEAR))
    curves = choose_together(list(samples), min(box_shape(box)) / 2)
    for plane, curve in zip(planes, curves, strict=False):
        plane[:] = curve.apply(plane)
    sides = [[end for side in box for end in (side.start, side.stop)]]
    planes = _together(planes, basis, missing, {"speck": np.array(sides)}, predict)
    filled = planes[:, *box]
    if curves:
        # Beside a peak, a fill overshoots the background.
        floors = _known_near(planes, missing, widen(box, RIM)).min(axis=1)
        for plane, curve, floor in zip(filled, curves, floors, strict=True):
            plane[:] = curve.undo(plane.clip(floor))
    return filled.clip(samples.min(1)[:, None, None], samples.max(1)[:, None, None])


def _known_near(planes: Floats, missing: Mask, box: Box) -> Floats:
    return planes[:, *box][:, ~missing[box]]


def _related(
    planes: Floats, missing: Mask
) -> Iterator[tuple[NDArray[np.intp], Floats | None]]:
    """Yield groups of planes, each with its uncorrelated mixtures if it has several."""
    if len(planes) == 1:
        yield np.arange(1), None
        return
    lowest = planes.min(axis=(1, 2), keepdims=True)
    scaled = (planes - lowest) / max(float((planes - lowest).max()), FLAT)
    covariance = detail_covariance(scaled, np.broadcast_to(~missing, planes.shape))
    for group in related_groups(covariance, np.full_like(covariance, CHANNEL_LINK)):
        yield group, principal_axes(covariance[np.ix_(group, group)])


def _together(
    planes: Floats, basis: Floats | None, missing: Mask, holes: Holes, predict: _Predict
) -> Floats:
    """Fill related planes as their mixtures, which leaves no fringes."""
    if basis is None:
        predict(planes[0], missing, holes)
        return planes
    lowest = planes.min(axis=(1, 2), keepdims=True)
    highest = planes.max(axis=(1, 2), keepdims=True)
    mixed = mix(basis.astype(float), planes - lowest)
    for plane in mixed:
        predict(plane, missing, holes)
    filled = unmix(basis, mixed[:, None, missing]) + lowest
    planes[:, missing] = filled.clip(lowest, highest)[:, 0]
    return planes
