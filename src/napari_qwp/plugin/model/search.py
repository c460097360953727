"""Searching the chosen image for defects, which become a new mask."""

import math
import weakref
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from numpy.typing import NDArray

from napari_qwp.defects import find_defects
from napari_qwp.files.blocks import store
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.geometry import View, arrange, arrange_back
from napari_qwp.plugin.layers.masks import MAX_MASK_SIDE
from napari_qwp.plugin.model.filling.examples import warm_finders
from napari_qwp.plugin.model.filling.kernels import wait_for_kernels
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.wording import counted
from napari_qwp.plugin.model.work import Monitor, Work


class Search:
    """Finds defects. A new search takes the place of the last, if that is unused."""

    def __init__(self, repair: Repair) -> None:
        self._repair = repair
        self._mask: weakref.ref[Labels] | None = None

    def start(self, wanted: dict[str, Any]) -> Work[tuple[Array, int]]:
        """Search with these options of `find_defects`."""
        inputs = self._repair.choices.inputs(with_mask=False)
        if not wanted:
            raise ValueError("Tick at least one kind of defect.")
        if max(inputs.view.shape[axis] for axis in inputs.view.plane) > MAX_MASK_SIDE:
            raise ValueError("This plane is too large to search here. Try a crop.")

        def deliver(found: tuple[Array, int]) -> str:
            labels, count = found
            if inputs.sources != self._repair.choices.sources():
                raise ValueError("Another image was chosen during the search.")
            self._drop_unused()
            if not count:
                return "No defects of these kinds were found."
            mask = self._repair.add_mask(labels, found=True)
            origins.claim(mask)
            self._mask = weakref.ref(mask)
            return _in_words(count, labels.shape, inputs.view)

        compute = partial(_search, inputs.view, inputs.images, wanted)
        return Work("Finding defects", compute, deliver, inputs.sources, selects=True)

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
    images: list[Stored],
    wanted: dict[str, Any],
    monitor: Monitor,
) -> tuple[Array, int]:
    wait_for_kernels(monitor, warm_finders)
    found: Any = np.zeros((1,) * len(view.shape), bool)
    for image in monitor.each(images):
        loaded = arrays.in_memory(image) or (
            arrays.is_foreign(image) and arrays.fits_in_memory(image)
        )
        pixels = arrange(
            arrays.read(image, cancel=monitor.cancelled)
            if loaded
            else arrays.lazy(image),
            view.order,
        )
        options: dict[str, Any] = {
            "channel_axis": -1 if len(image.shape) > len(view.shape) else None,
            "cancel": monitor.cancelled,
        }
        found = found | find_defects(pixels, **options, **wanted)
    found = arrange_back(found, view.order)
    if arrays.in_memory(found):
        found = _one_plane_if_alike(found, view)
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
    return target, count


def _one_plane_if_alike(found: NDArray[Any], view: View) -> Any:
    """Make defects of the sensor one plane, so that one edit serves every slice."""
    anywhere = found.any(axis=view.across, keepdims=True)
    alike = np.array_equal(anywhere, found.all(axis=view.across, keepdims=True))
    return anywhere if alike else found
