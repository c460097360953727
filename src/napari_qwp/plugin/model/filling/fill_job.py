"""What a run does, on arrays alone, away from the GUI thread."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_qwp import estimate_error, filled_pixels, inpaint
from napari_qwp.base.boxes import Box, box_shape, within
from napari_qwp.files.stream import write_zarr
from napari_qwp.pipeline.lazy import STACK_HALO
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.geometry import (
    View,
    arrange,
    arrange_back,
    with_slice_read,
)
from napari_qwp.plugin.layers.results import Outcome
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.record import make_record
from napari_qwp.settings import Settings

# Each overview of a giant plane is this much smaller, until one fits a screen.
OVERVIEW_STEP = 4
OVERVIEW_SIDE = 2048


@dataclass(frozen=True)
class FillJob:
    """One image's array, the region to fill, and what gives its mask over a window.

    The axes of the settings refer to the image once its plane has been moved last.
    """

    image: Stored
    view: View
    region: Box
    mask: Callable[[Box], da.Array] | None
    settings: Settings

    @property
    def context(self) -> Box:
        """The region, with the neighbouring slices that help to fill it."""
        window = list(self.region)
        if self.settings.stack_axis is not None:
            axis = self.view.across[self.settings.stack_axis]
            window[axis] = slice(
                max(window[axis].start - STACK_HALO, 0),
                min(window[axis].stop + STACK_HALO, self.view.shape[axis]),
            )
        return tuple(window)

    @property
    def huge(self) -> bool:
        """Whether the part to fill is too large for memory."""
        return not arrays.fits_in_memory(self.image, self.context)

    @property
    def needs_a_store(self) -> bool:
        """Whether even a lazy result would be too slow to look at."""
        return self.huge and self.view.too_large

    def run(self, monitor: Monitor) -> Outcome:
        """Fill the region; if it is huge, what is on screen, and the rest lazily."""
        if self.needs_a_store:
            raise ValueError(
                "This is too large for memory. Use Export > Inpaint to zarr."
            )
        if not self.huge:
            return self._fill(monitor, lazily=False)
        outcome = self._fill(monitor, lazily=True)
        data, _ = with_slice_read(outcome.data, self.view, monitor.cancelled)
        return replace(outcome, data=data)

    def stream(self, monitor: Monitor, path: Path) -> Outcome:
        """Fill the region, chunk by chunk, into a new zarr store."""
        start = time.perf_counter()
        outcome = self._fill(monitor, lazily=True)
        stored = write_zarr(
            arrays.lazy(outcome.data),
            path,
            record=outcome.record,
            progress=lambda done, total: self._report_share(monitor, done / total),
            cancel=monitor.cancelled,
        )
        details = {"seconds": time.perf_counter() - start, "store": str(path)}
        data: Any = (
            self._with_overviews(monitor, stored, path)
            if self.needs_a_store
            else stored
        )
        return replace(outcome, data=data, record=outcome.record | details)

    def _with_overviews(
        self, monitor: Monitor, stored: da.Array, path: Path
    ) -> list[Any]:
        """Write ever smaller copies beside a store, for napari to draw from afar."""
        levels = [stored]
        key = tuple(
            slice(None, None, OVERVIEW_STEP if axis in self.view.plane else 1)
            for axis in range(len(self.view.shape))
        )
        while max(levels[-1].shape[axis] for axis in self.view.plane) > OVERVIEW_SIDE:
            name = path.with_name(f"{path.stem}-overview-{len(levels)}.zarr")
            levels.append(
                write_zarr(levels[-1][key], name, record={}, cancel=monitor.cancelled)
            )
        return levels

    def expected_error(self, monitor: Monitor) -> float:
        """Estimate the RMS error of the fill, in the image's units."""
        job = replace(self, region=self.view.window) if self.huge else self
        if job.huge or not (job is self or self.view.on_screen):
            raise ValueError("This is too large to estimate. Try it on a crop.")
        image, mask = job._inputs(monitor, lazily=False)
        if not filled_pixels(
            image, mask, channel_axis=self.settings.channel_axis
        ).any():
            raise ValueError(_NOTHING_TO_FILL)
        return estimate_error(
            image, mask, cancel=monitor.cancelled, **self.settings.keywords()
        )

    def _report_share(self, monitor: Monitor, share: float) -> None:
        planes = math.prod(self.view.shape[axis] for axis in self.view.across)
        monitor.report(share * planes, planes)

    def _inputs(self, monitor: Monitor, *, lazily: bool) -> tuple[Any, Any]:
        """Return the context of the image and of the mask, with the plane last."""
        context, order = self.context, self.view.order
        image = (
            arrays.lazy(self.image)[context]
            if lazily
            else arrays.read(self.image, context, monitor.cancelled)
        )
        if self.mask is None:
            return arrange(image, order), None
        mask: Array = self.mask(context)
        if not lazily:
            mask = arrays.read(mask, cancel=monitor.cancelled)
        return arrange(image, order), arrange(mask, order)

    def _fill(self, monitor: Monitor, *, lazily: bool) -> Outcome:
        settings = self.settings
        image, mask = self._inputs(monitor, lazily=lazily)
        filled = filled_pixels(
            image, mask, channel_axis=settings.channel_axis, grow=settings.grow
        )
        if settings.channel_axis is not None:
            filled = filled.any(axis=-1)
        filled = self._region_of(filled)
        count = seconds = None
        if lazily:
            restored = inpaint(image, mask, **settings.keywords())
        else:
            count = int(np.count_nonzero(filled))
            self._check(count, filled.size)
            across = box_shape(tuple(self.context[a] for a in self.view.across))
            monitor.report(0, math.prod(across))
            start = time.perf_counter()
            restored = inpaint(
                image,
                mask,
                progress=monitor.report,
                cancel=monitor.cancelled,
                **settings.keywords(),
            )
            seconds = time.perf_counter() - start
        data = arrays.replace(self.image, self.region, self._region_of(restored))
        nothing = np.broadcast_to(False, self.view.shape)
        record = make_record(
            settings,
            axis_order=list(self.view.order),
            region=[[part.start, part.stop] for part in self.region],
            context=[[part.start, part.stop] for part in self.context],
            filled_count=count,
            seconds=seconds,
        )
        return Outcome(data, arrays.replace(nothing, self.region, filled), mask, record)

    def _region_of(self, arranged: Array) -> Any:
        inner = within(self.region, self.context)
        return arrange_back(arranged, self.view.order)[inner]

    def _check(self, filled: int, pixels: int) -> None:
        if not filled and self.settings.sigma == 0:
            raise ValueError(_NOTHING_TO_FILL)
        if filled == pixels and self.context == self.region:
            raise ValueError(
                "The mask covers everything, which leaves no known pixel to fill from. "
                "Paint only over the damage."
            )


_NOTHING_TO_FILL = "There is nothing to fill here. Paint over the damage first."
