"""Searching the chosen image for defects, which become a new mask."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from numpy.typing import NDArray

from napari_qwp.base.types import Floats
from napari_qwp.defects import find_defects, score_specks
from napari_qwp.files.blocks import store
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Stored
from napari_qwp.plugin.layers.gaps import GapFinder
from napari_qwp.plugin.layers.geometry import View, arrange, arrange_back
from napari_qwp.plugin.layers.masks import MAX_MASK_SIDE
from napari_qwp.plugin.model.filling.examples import warm_finders
from napari_qwp.plugin.model.filling.kernels import wait_for_kernels
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.wording import counted
from napari_qwp.plugin.model.work import Monitor, Work


@dataclass(frozen=True)
class SpeckSearch:
    """How to look for dust and scratches: the arguments of `find_specks`."""

    polarity: Any
    each_slice: bool
    threshold: float


@dataclass(frozen=True)
class _Found:
    """Labels with the image's axes, and what is needed to mark more specks or fewer."""

    labels: Any
    count: int
    scores: Floats | None


class Search:
    """Finds defects, and keeps the specks in their mask in step with a threshold."""

    def __init__(self, repair: Repair) -> None:
        self._repair = repair
        self._mask: weakref.ref[Labels] | None = None
        self._scores: Floats | None = None
        self._specks = SpeckSearch(None, False, 0.0)

    def can_adjust(self, specks: SpeckSearch) -> bool:
        """Return whether the chosen mask came of this search, at any threshold."""
        mask, alike = (
            self._repair.choices.mask,
            replace(specks, threshold=self._specks.threshold) == self._specks,
        )
        return (
            alike
            and self._scores is not None
            and mask is not None
            and mask is self._last()
        )

    def start(
        self, wanted: dict[str, Any], ask: Callable[[], SpeckSearch] | None = None
    ) -> Work[_Found]:
        """Search with these options of `find_defects`, and for specks as `ask` says."""
        specks = ask and ask()
        inputs = self._repair.choices.inputs(with_mask=False)
        if not (wanted or specks):
            raise ValueError("Tick at least one kind of defect.")
        if max(inputs.view.shape[axis] for axis in inputs.view.plane) > MAX_MASK_SIDE:
            raise ValueError("This plane is too large to search here. Try a crop.")

        def deliver(found: _Found) -> str:
            if inputs.sources != self._repair.choices.sources():
                raise ValueError("Another image was chosen during the search.")
            self._drop_unused()
            # With specks, an empty mask is still there for the slider to fill.
            if not found.count and specks is None:
                return "No defects of these kinds were found."
            mask = self._repair.add_mask(found.labels, found=True)
            origins.claim(mask)
            self._mask, self._scores = weakref.ref(mask), found.scores
            self._specks = specks or self._specks
            # The slider may have moved on during the search.
            if ask is not None and self.can_adjust(ask()):
                return self.adjust(ask().threshold)
            return _in_words(found.count, found.labels.shape, inputs.view)

        images = list(
            zip(inputs.images, map(GapFinder.of, inputs.sources), strict=True)
        )
        compute = partial(_search, inputs.view, images, wanted, specks)
        return Work("Finding defects", compute, deliver, inputs.sources, selects=True)

    def adjust(self, threshold: float) -> str:
        """Mark the specks over another threshold. Strokes and erasures stay."""
        mask = self._last()
        if mask is None or self._scores is None or mask.data.size != self._scores.size:
            raise ValueError("Press Find defects again.")
        scores = self._scores.reshape(mask.data.shape)
        # What the user has changed is from now on above or below every threshold.
        marked = mask.data != 0
        edited = marked != (scores > self._specks.threshold)
        scores[edited] = np.where(marked[edited], np.inf, 0)
        mask.data[...] = np.where(scores > threshold, np.maximum(mask.data, 1), 0)
        self._specks = replace(self._specks, threshold=threshold)
        # napari changes the tool whenever this is set, even to what it was.
        if not mask.visible:
            mask.visible = True
        mask.refresh()
        view = self._repair.choices.inputs(with_mask=False).view
        return _in_words(int(np.count_nonzero(mask.data)), self._scores.shape, view)

    def _last(self) -> Labels | None:
        mask = self._mask and self._mask()
        return mask if mask in self._repair.viewer.layers else None

    def _drop_unused(self) -> None:
        """Remove the last search's mask, unless it has been edited or filled."""
        repair, mask = self._repair, self._last()
        if mask is None or origins.source_of(mask) not in repair.choices.sources():
            return
        if origins.is_ours(mask) and not repair.has_filled(mask):
            repair.viewer.layers.remove(mask)
            repair.choices.follow_layers()


def _in_words(count: int, shape: tuple[int, ...], view: View) -> str:
    where = ""
    if shape != view.shape:
        where = " in every slice"
    elif view.stack_axes:
        where = " in all, in a mask where a stroke changes only its own slice"
    then = "Paint or erase to correct them, then press Inpaint."
    return f"Marked {counted(count, 'pixel')}{where}. {then}"


def _search(
    view: View,
    images: list[tuple[Stored, GapFinder]],
    wanted: dict[str, Any],
    specks: SpeckSearch | None,
    monitor: Monitor,
) -> _Found:
    wait_for_kernels(monitor, warm_finders)
    found: Any = np.zeros((1,) * len(view.shape), bool)
    scores: Any = np.float32(0)
    for image, finder in monitor.each(images):
        pixels: Any = image
        if not arrays.in_memory(image):
            loads = arrays.is_foreign(image) and arrays.fits_in_memory(image)
            pixels = (
                arrays.read(image, (), monitor.cancelled)
                if loads
                else arrays.lazy(image)
            )
        # Where there are no data there are no defects, unless that value is asked for.
        plain = arrange(pixels, view.order)
        pixels = arrange(
            finder.find().hide(pixels, None, channel_axis=None), view.order
        )
        options: dict[str, Any] = {
            "channel_axis": -1 if len(image.shape) > len(view.shape) else None,
            "cancel": monitor.cancelled,
        }
        if kinds := {kind: on for kind, on in wanted.items() if kind != "value"}:
            found = found | find_defects(pixels, **options, **kinds)
        if "value" in wanted:
            found = found | find_defects(plain, **options, value=wanted["value"])
        if specks is not None:
            own = score_specks(
                pixels,
                polarity=specks.polarity,
                each_slice=specks.each_slice,
                **options,
            )
            scores = np.maximum(scores, own)
    found = arrange_back(found, view.order)
    if specks is not None and arrays.fits_in_memory(found):
        found = arrays.read(found, cancel=monitor.cancelled)
    if arrays.in_memory(found):
        found = _one_plane_if_alike(found, view)
    if specks is not None:
        scores = arrange_back(
            scores[(None,) * (len(view.shape) - scores.ndim)], view.order
        )
        # What the other finders mark is over every threshold.
        scores = np.where(arrays.lazy(found), np.float32(np.inf), scores)
        if scores.size <= arrays.MAX_DENSE_MASK_BYTES and arrays.fits_in_memory(scores):
            scores = arrays.read(scores, cancel=monitor.cancelled)
        found = scores > specks.threshold
    target = arrays.blank_labels(found.shape, view.plane)
    planes = math.prod(found.shape[axis] for axis in view.across)
    found, monitor.step = arrays.lazy(found), (0, 1)
    count = store(
        found.astype(np.uint8),
        target,
        count=found,
        progress=lambda share: monitor.report(share * planes, planes),
        cancel=monitor.cancelled,
    )
    return _Found(target, count, scores if arrays.in_memory(scores) else None)


def _one_plane_if_alike(found: NDArray[Any], view: View) -> Any:
    """Make defects of the sensor one plane, so that one edit serves every slice."""
    anywhere = found.any(axis=view.across, keepdims=True)
    alike = np.array_equal(anywhere, found.all(axis=view.across, keepdims=True))
    return anywhere if alike else found
