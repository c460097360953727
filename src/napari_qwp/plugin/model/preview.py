"""What Live fill shows: the slice on screen, with the strokes that no result has."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.cancel import Cancel
from napari_qwp.base.types import Mask
from napari_qwp.pipeline.planes.no_data import NoData
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Stored
from napari_qwp.plugin.layers.gaps import GapFinder
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.paint import Paint
from napari_qwp.plugin.model.filling.history import History, contains, histories, marked
from napari_qwp.plugin.model.filling.kernels import wait_to_fill
from napari_qwp.plugin.model.filling.patching import Repaint, solve_changes
from napari_qwp.plugin.model.filling.refill import with_axes
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.settings import Settings


@dataclass(frozen=True)
class Sketch:
    """What one preview is to show, and the result that it starts from, if any."""

    image: Stored
    gaps: GapFinder
    view: View
    settings: Settings
    base: History | None
    paint: Paint

    def continues(self, other: "Sketch") -> bool:
        """Return whether only the paint has changed."""
        same = self.image is other.image and self.base is other.base
        return same and (self.view, self.settings) == (other.view, other.settings)


@dataclass(frozen=True)
class Preview:
    """A damaged plane, and its pixels with `mask` filled; None if nothing is yet."""

    sketch: Sketch
    gaps: NoData
    plane: NDArray[Any]
    pixels: NDArray[Any]
    mask: Mask | None


def sketches_of(repair: Repair) -> list[Sketch]:
    """Return a sketch for each source; none if the results show every stroke.

    Raises
    ------
    ValueError
        If there can be no preview now.
    """
    inputs = repair.choices.inputs()
    view, results = (
        inputs.view,
        {source: result for source, result, _ in repair.heads()},
    )
    if inputs.mask is None:
        raise ValueError("Live fill needs a mask. Press New mask.")
    if view.shown != view.plane:
        raise ValueError("Live fill waits until the display is 2D again.")
    if not view.on_screen:
        raise ValueError("Live fill waits until the sliders are on the image.")
    if view.too_large:
        raise ValueError("This plane is too large for live fill. Press Inpaint.")
    bases = [results.get(source) for source in inputs.sources]
    if all(bases) and not set(repair.behind()) & set(inputs.sources):
        return []
    # Denoising would change the plane far from any stroke.
    settings = replace(
        repair.settings(), quality="fast", sigma=0.0, tuning=None, stack_axis=None
    )
    return [
        Sketch(
            arrays.full_resolution(source),
            GapFinder.of(source),
            view,
            with_axes(settings, view, rgb=source.rgb),
            base and histories[base],
            marked(repair.strokes.coats(source), view, view.window),
        )
        for source, base in zip(inputs.sources, bases, strict=True)
    ]


def redraw(
    sketches: list[Sketch], shown: list[Preview], monitor: Monitor
) -> list[tuple[Preview, list[Repaint]]]:
    """Return the previews of these sketches, and the patches that they still need."""
    wait_to_fill(monitor, sketches[0].settings)
    solved = []
    for sketch, old in itertools.zip_longest(sketches, shown):
        if old is None or not sketch.continues(old.sketch):
            old = _first(sketch, monitor.cancelled)
        # No copy is needed: a stroke caught halfway asks for another pass as it ends.
        mask = sketch.paint.read(sketch.view.window).squeeze(sketch.view.across)
        patches = solve_changes(
            old.plane, old.mask, mask, sketch.settings, monitor.cancelled, old.gaps
        )
        solved.append((replace(old, sketch=sketch, mask=mask), patches))
    return solved


def _first(sketch: Sketch, cancel: Cancel) -> Preview:
    view, base, gaps = sketch.view, sketch.base, sketch.gaps.find()

    def on_screen(array: Stored) -> NDArray[Any]:
        return arrays.read(array, view.window, cancel).squeeze(view.across)

    plane, mask = on_screen(sketch.image), None
    pixels = plane
    if base is not None and base.image is sketch.image:
        pixels = on_screen(base.data)
        if any(contains(coat.use.region, view.window) for coat in base.coats):
            mask = (
                marked(base.coats, view, view.window)
                .read(view.window)
                .squeeze(view.across)
            )
    if gaps.valid is not None:
        plane = np.ma.masked_where(~on_screen(gaps.valid), plane)
    return Preview(sketch, replace(gaps, valid=None), plane, np.array(pixels), mask)
