"""One call of the engine, on arrays alone, away from the GUI thread."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp import estimate_error, filled_pixels, inpaint
from napari_qwp.base.boxes import Box, box_shape, within
from napari_qwp.base.types import Mask
from napari_qwp.files.picture import Record
from napari_qwp.pipeline.excerpt import fill_excerpt, slices_to_read
from napari_qwp.pipeline.planes.no_data import NoData, see_through
from napari_qwp.pipeline.planes.noise import GROUP
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.geometry import View, arrange, arrange_back
from napari_qwp.plugin.layers.paint import Paint
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.settings import Settings

NOTHING_TO_FILL = "There is nothing to fill here. Paint over the damage first."


@dataclass(frozen=True)
class Outcome:
    """A region as it was filled.

    Attributes
    ----------
    pixels, filled : array
        The region, and which of its pixels were made up, without a colour axis.
    mask, gaps
        The mask that `inpaint` was given, and what was hidden from it, if any.
    details : dict
        Its entry in the record.
    seconds : float or None
        None if the pixels are yet to be computed.
    """

    pixels: Array
    filled: Array
    mask: Array | None
    gaps: NoData | None
    details: Record
    seconds: float | None


@dataclass(frozen=True)
class FillJob:
    """One image's array, with the region to fill and what is marked.

    The axes of the settings refer to the image once its plane has been moved last.
    """

    image: Stored
    gaps: NoData
    view: View
    region: Box
    paint: Paint | None
    settings: Settings

    @property
    def context(self) -> Box:
        """The region, with the neighbouring slices that help to fill it."""
        window = list(self.region)
        if (axis := self._stack_axis) is not None:
            held = slices_to_read(window[axis], self.view.shape[axis])
            # From the start of a group, so that plain `inpaint` repeats the fill.
            window[axis] = slice(held.start // GROUP * GROUP, held.stop)
        return tuple(window)

    @property
    def huge(self) -> bool:
        """Whether the part to fill is too large for memory."""
        return not arrays.fits_in_memory(self.image, self.context)

    @property
    def needs_a_store(self) -> bool:
        """Whether even a lazy result would be too slow to look at."""
        return self.huge and self.view.too_large

    def run(self, monitor: Monitor, *, lazily: bool) -> Outcome:
        """Fill the region, now or as it is read."""
        settings = self.settings
        image, mask, filled = self._inputs(monitor, lazily=lazily)
        filled = self._region_of(filled)
        count = seconds = None
        if lazily:
            restored = inpaint(image, mask, **settings.keywords())
        else:
            count = int(np.count_nonzero(filled))
            if count == filled.size and self.context == self.region:
                raise ValueError(
                    "The mask covers everything, which leaves no known pixel to fill "
                    "from. Paint only over the damage."
                )
            across = box_shape(tuple(self.context[a] for a in self.view.across))
            monitor.report(0, math.prod(across))
            start = time.perf_counter()
            restored = self._fill_now(image, mask, monitor)
            seconds = time.perf_counter() - start
        details = {
            "axis_order": list(self.view.order),
            "stack_axis": settings.stack_axis,
            "region": [[part.start, part.stop] for part in self.region],
            "context": [[part.start, part.stop] for part in self.context],
            "filled_count": count,
        }
        gaps = self._gaps if self._declares or self.gaps.alpha else None
        if not arrays.is_masked(self.image):
            restored = self.gaps.reveal(restored)
        pixels = self._region_of(restored)
        if (
            self.gaps.alpha
            and not lazily
            and see_through(pixels, filled[..., None], -1)
        ):
            details["see_through"] = True
        return Outcome(pixels, filled, mask, gaps, details, seconds)

    def expected_error(self, monitor: Monitor) -> float:
        """Estimate the RMS error of the fill, in the image's units."""
        job = replace(self, region=self.view.window) if self.huge else self
        if job.huge or not (job is self or self.view.on_screen):
            raise ValueError("This is too large to estimate. Try it on a crop.")
        image, mask, filled = job._inputs(monitor, lazily=False)
        if not filled.any():
            raise ValueError(NOTHING_TO_FILL)
        return estimate_error(
            image, mask, cancel=monitor.cancelled, **self.settings.keywords()
        )

    def _fill_now(
        self, image: NDArray[Any], mask: Mask | None, monitor: Monitor
    ) -> Any:
        """Fill the context; or if that gives the same region, only what it needs."""
        settings, axis = self.settings, self._stack_axis
        options: dict[str, Any] = {
            "progress": monitor.report,
            "cancel": monitor.cancelled,
        }
        exact = not (settings.grain or settings.texture or arrays.is_masked(image))
        if axis is None or mask is None or not exact or self.context == self.region:
            return inpaint(image, mask, **options, **settings.keywords())
        wanted, length = self.region[axis], self.view.shape[axis]
        outer = (slice(None),) * self.view.across.index(axis)
        held, own = (
            (*outer, *within((part,), (self.context[axis],)))
            for part in (slices_to_read(wanted, length), wanted)
        )
        marks = mask if mask.shape[len(outer)] == 1 else mask[held]
        restored = image.copy()
        restored[own] = fill_excerpt(
            image[held], marks, settings, wanted, length, **options
        )
        return restored

    @property
    def _stack_axis(self) -> int | None:
        axis = self.settings.stack_axis
        return None if axis is None else self.view.across[axis]

    @property
    def _declares(self) -> bool:
        return self.gaps.value is not None or self.gaps.valid is not None

    @property
    def _gaps(self) -> NoData:
        """The gaps of the context, with the plane last."""
        if (valid := self.gaps.valid) is not None:
            valid = arrange(valid[self.context], self.view.order)
        return replace(self.gaps, valid=valid)

    def _inputs(self, monitor: Monitor, *, lazily: bool) -> tuple[Any, Any, Any]:
        """Return the context's pixels, mask and pixels to fill, with the plane last."""
        context, order, settings = self.context, self.view.order, self.settings
        image: Any = (
            arrays.lazy(self.image)[context]
            if lazily
            else arrays.read(self.image, context, monitor.cancelled)
        )
        image, mask = arrange(image, order), None
        if self.paint is not None:
            mask = self.paint.lazily(context)
            mask = arrange(
                mask if lazily else arrays.read(mask, cancel=monitor.cancelled), order
            )
        options: dict[str, Any] = {
            "channel_axis": settings.channel_axis,
            "grow": settings.grow,
        }
        if mask is None and self._declares:
            # With no mask at all, `inpaint` would fill what holds no data.
            mask = np.zeros([self.view.shape[axis] for axis in self.view.plane], bool)
        if mask is not None:
            image = self._gaps.hide(image, mask, **options)
        filled = filled_pixels(image, mask, **options)
        return (
            image,
            mask,
            filled if settings.channel_axis is None else filled.any(axis=-1),
        )

    def _region_of(self, arranged: Array) -> Any:
        inner = within(self.region, self.context)
        return arrange_back(arranged, self.view.order)[inner]
