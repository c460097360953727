"""What a run does, on arrays alone, away from the GUI thread."""

import math
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_qwp import estimate_error, filled_pixels, inpaint
from napari_qwp.base.boxes import Box, box_shape, within
from napari_qwp.files.stream import write_zarr
from napari_qwp.pipeline.lazy import STACK_HALO
from napari_qwp.plugin import arrays
from napari_qwp.plugin.geometry import View, arrange, arrange_back, with_slice_read
from napari_qwp.plugin.placement import Placement
from napari_qwp.plugin.tasks import Task
from napari_qwp.record import make_record
from napari_qwp.settings import Settings

# Each overview of a giant plane is this much smaller, until one fits a screen.
OVERVIEW_STEP = 4
OVERVIEW_SIDE = 2048


@dataclass(frozen=True)
class Outcome:
    """A run's result, with what is needed to trace and repeat it.

    Attributes
    ----------
    data : array
        The restored image, of the source's shape.
    filled : array of bool
        The pixels that were made up, without a colour axis.
    mask : array of bool or None
        The mask that `inpaint` was given.
    record : dict
        The version, the settings and the counts.
    """

    data: Any
    filled: Any
    mask: Any
    record: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """One image's array, with a mask and the settings to fill it.

    Attributes
    ----------
    image : array
        At full resolution.
    view : View
        The image's axes as they were on screen.
    region : tuple of slice
        The part to fill: everything, or what was on screen.
    placement, labels, label
        Where the mask lies, its array, and the one label to use. Each may be None.
    settings : Settings
        Its axes refer to the image once the plane has been moved to the end.
    """

    image: Any
    view: View
    region: Box
    placement: Placement | None
    labels: Any
    label: int | None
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

    def run(self, task: Task) -> Outcome:
        """Fill the region; if it is huge, what is on screen, and the rest lazily."""
        if self.needs_a_store:
            raise ValueError(
                "This is too large for memory. Use Export > Inpaint to zarr."
            )
        if not self.huge:
            return self._fill(task, lazily=False)
        outcome = self._fill(task, lazily=True)
        data, _ = with_slice_read(outcome.data, self.view, task.cancelled)
        return replace(outcome, data=data)

    def stream(self, task: Task, path: Path) -> Outcome:
        """Fill the region, chunk by chunk, into a new zarr store."""
        start = time.perf_counter()
        outcome = self._fill(task, lazily=True)
        stored = write_zarr(
            arrays.lazy(outcome.data),
            path,
            record=outcome.record,
            progress=lambda done, total: self._report_share(task, done / total),
            cancel=task.cancelled,
        )
        details = {"seconds": time.perf_counter() - start, "store": str(path)}
        data = (
            self._with_overviews(task, stored, path) if self.needs_a_store else stored
        )
        return replace(outcome, data=data, record=outcome.record | details)

    def _with_overviews(self, task: Task, stored: Any, path: Path) -> list[Any]:
        """Write ever smaller copies beside a store, for napari to draw from afar."""
        levels = [stored]
        key = tuple(
            slice(None, None, OVERVIEW_STEP if axis in self.view.plane else 1)
            for axis in range(len(self.view.shape))
        )
        while max(levels[-1].shape[axis] for axis in self.view.plane) > OVERVIEW_SIDE:
            name = path.with_name(f"{path.stem}-overview-{len(levels)}.zarr")
            levels.append(
                write_zarr(levels[-1][key], name, record={}, cancel=task.cancelled)
            )
        return levels

    def expected_error(self, task: Task) -> float:
        """Estimate the RMS error of the fill, in the image's units."""
        job = replace(self, region=self.view.window) if self.huge else self
        if job.huge or not (job is self or self.view.on_screen):
            raise ValueError("This is too large to estimate. Try it on a crop.")
        image, mask = job._inputs(task, lazily=False)
        if not filled_pixels(
            image, mask, channel_axis=self.settings.channel_axis
        ).any():
            raise ValueError(_NOTHING_TO_FILL)
        return estimate_error(
            image, mask, cancel=task.cancelled, **self.settings.keywords()
        )

    def _report_share(self, task: Task, share: float) -> None:
        planes = math.prod(self.view.shape[axis] for axis in self.view.across)
        task.report(share * planes, planes)

    def _inputs(self, task: Task, *, lazily: bool) -> tuple[Any, Any]:
        """Return the context of the image and of the mask, with the plane last."""
        context, order = self.context, self.view.order
        image = (
            arrays.lazy(self.image)[context]
            if lazily
            else arrays.read(self.image, context, task.cancelled)
        )
        if self.placement is None:
            return arrange(image, order), None
        mask = self.placement.lazily(self.labels, self.label, context)
        if not lazily:
            mask = arrays.read(mask, cancel=task.cancelled)
        return arrange(image, order), arrange(mask, order)

    def _fill(self, task: Task, *, lazily: bool) -> Outcome:
        settings = self.settings
        image, mask = self._inputs(task, lazily=lazily)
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
            task.report(0, math.prod(across))
            start = time.perf_counter()
            restored = inpaint(
                image,
                mask,
                progress=task.report,
                cancel=task.cancelled,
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

    def _region_of(self, arranged: Any) -> Any:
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
