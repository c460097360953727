"""Making the next result of an image from all its coats, away from the GUI thread."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_qwp.base.boxes import box_shape, overlap, whole, widen
from napari_qwp.base.cancel import Cancel
from napari_qwp.pipeline.planes.no_data import NoData
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.gaps import GapFinder
from napari_qwp.plugin.layers.geometry import View, with_slice_read
from napari_qwp.plugin.layers.paint import Paint
from napari_qwp.plugin.layers.results import FILLED_KEY, GAPS_KEY, MASK_KEY, MASKS_KEY
from napari_qwp.plugin.model.filling.fill_job import NOTHING_TO_FILL, FillJob
from napari_qwp.plugin.model.filling.history import (
    Coat,
    History,
    RegionFill,
    contains,
    marked,
    on_top,
    with_fresh,
)
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.record import RECORD_KEY, make_record
from napari_qwp.settings import Settings

# Of a mask too large to copy whole, this many slices around a region are kept.
KEPT_SLICES = 16


@dataclass(frozen=True)
class Refilled:
    """A result before it is a layer. `edited` are the earlier ones that must stay."""

    history: History
    data: Array | list[Array]
    metadata: dict[str, Any]
    edited: list[History]


@dataclass(frozen=True)
class Refill:
    """All that the next results of one layer need, copied in the GUI thread.

    Attributes
    ----------
    image : array
        The source's pixels, which are filled anew with every coat so far.
    gaps : GapFinder
        Tells where they hold no data.
    view : View
        The source as it is on screen.
    inherited, lineage
        The metadata and the coats of a source that is itself a result.
    coats, fresh : list of Coat
        Those of the newest result, and those to compare with them.
    asked : Coat or None
        What the user has pressed Inpaint for: it is filled even if nothing is new.
    earlier : list of History
        Of the source's results so far.
    """

    image: Stored
    gaps: GapFinder
    view: View
    inherited: dict[str, Any]
    lineage: list[list[Coat]]
    coats: list[Coat]
    fresh: list[Coat]
    asked: Coat | None
    earlier: list[History]

    def all_coats(self, cancel: Cancel) -> list[Coat]:
        """Return the coats that a result must have to be up to date."""
        asked = self.asked

        def differs(coat: Coat, before: Paint) -> bool:
            unread = asked is not None and coat.paint.vast
            return unread or coat.paint.differs(before, coat.use.region, cancel)

        coats = with_fresh(self.coats, (_kept(c, cancel) for c in self.fresh), differs)
        if asked is None:
            return coats
        asked = _kept(asked, cancel)
        # An unchanged coat stays itself, or the other results would seem to be behind.
        same = (c for c in coats if c.use == asked.use and not differs(asked, c.paint))
        old = next(same, None)
        return on_top(
            coats, old if old and old.use.view.plane == self.view.plane else asked
        )

    def run(
        self,
        coats: list[Coat],
        settings: Settings,
        monitor: Monitor,
        *,
        lazily: bool = False,
    ) -> Refilled:
        """Fill the regions of the coats, but for those that an earlier result has."""
        alike = [history for history in self.earlier if history.has(settings)]
        edited = [history for history in alike if not history.is_intact()]
        usable = (h for h in alike if h.image is self.image and h not in edited)
        base = max(usable, key=lambda history: history.serial, default=None)
        # Each region is filled with the coats up to its last; later ones lie on top.
        wanted = [
            coats[: place + 1]
            for place, coat in enumerate(coats)
            if not any(
                contains(c.use.region, coat.use.region) for c in coats[place + 1 :]
            )
        ]
        data: Any = self.image
        filled: Any = np.broadcast_to(False, self.view.shape)
        fills = [] if base is None else _still_valid(base.fills, wanted[:-1])
        if base is not None and fills:
            data, filled = base.data, base.filled
        seconds: float | None = 0.0
        for own in wanted[len(fills) :]:
            job = self.job(own, settings)
            if job.needs_a_store and not lazily:
                raise ValueError(
                    "This is too large for memory. Use Export > Inpaint to zarr."
                )
            outcome = job.run(monitor, lazily=lazily or job.huge)
            data = arrays.replace(data, job.region, outcome.pixels)
            filled = arrays.replace(filled, job.region, outcome.filled)
            fills.append(RegionFill(own, outcome.mask, outcome.gaps, outcome.details))
            took = outcome.seconds
            seconds = None if seconds is None or took is None else seconds + took
        if seconds is None and not lazily:
            data, _ = with_slice_read(data, self.view, monitor.cancelled)
        history = History(
            coats,
            self.lineage,
            fills,
            settings,
            self.image,
            data,
            filled,
            arrays.checksum(data),
        )
        metadata = self._metadata(history, job.settings, seconds)
        if metadata[RECORD_KEY]["filled_count"] == 0 and not (
            settings.sigma or self.earlier
        ):
            raise ValueError(NOTHING_TO_FILL)
        return Refilled(history, data, metadata, edited)

    def job(self, coats: list[Coat], settings: Settings) -> FillJob:
        """Return the job that fills the region of the last of these coats."""
        view, region = coats[-1].use.view, coats[-1].use.region
        has_mask = any(coat.use.mask is not None for coat in coats)
        paint = marked(coats, view, region) if has_mask else None
        settings = with_axes(
            settings, view, rgb=len(self.image.shape) > len(view.shape)
        )
        return FillJob(self.image, self._gaps, view, region, paint, settings)

    @cached_property
    def _gaps(self) -> NoData:
        return self.gaps.find()

    def _metadata(
        self, history: History, settings: Settings, seconds: float | None
    ) -> dict[str, Any]:
        fills, filled = [fill.details for fill in history.fills], history.filled
        counts = [fill["filled_count"] for fill in fills]
        count = None if None in counts else sum(counts)
        before = self.inherited.get(FILLED_KEY)
        if getattr(before, "shape", None) == filled.shape:
            filled, count = filled | before, None
        if arrays.in_memory(filled):
            count = int(np.count_nonzero(filled))
        names = (coat.name for coat in history.coats if not coat.paint.blank)
        record = make_record(
            settings,
            axis_order=fills[-1]["axis_order"],
            region=_around([fill["region"] for fill in fills]),
            context=_around([fill["context"] for fill in fills]),
            filled_count=count,
            seconds=seconds,
            masks=list(dict.fromkeys(names)),
            fills=fills,
        )
        if self._gaps.value is not None and math.isfinite(self._gaps.value):
            record["no_data"] = self._gaps.value
        if RECORD_KEY in self.inherited:
            record["earlier"] = self.inherited[RECORD_KEY]
        masks = [fill.mask for fill in history.fills]
        return {
            RECORD_KEY: record,
            FILLED_KEY: filled,
            MASK_KEY: masks[-1],
            MASKS_KEY: masks,
            GAPS_KEY: [fill.gaps for fill in history.fills],
        }


def with_axes(settings: Settings, view: View, *, rgb: bool) -> Settings:
    """Count the axes of settings as the engine does, once the plane is moved last."""
    axis = settings.stack_axis
    return replace(
        settings,
        channel_axis=-1 if rgb else None,
        stack_axis=view.across.index(axis) if axis in view.stack_axes else None,
    )


def _kept(coat: Coat, cancel: Cancel) -> Coat:
    window = whole(coat.use.view.shape)
    if math.prod(coat.paint.shape) > arrays.MAX_LOADED_BYTES:
        window = overlap(widen(coat.use.region, KEPT_SLICES), window)
    return replace(coat, paint=coat.paint.kept(window, cancel))


def _still_valid(fills: list[RegionFill], wanted: list[list[Coat]]) -> list[RegionFill]:
    """Return the fills up to the first that must be done again."""

    def reaching(coats: list[Coat]) -> set[Coat]:
        region = coats[-1].use.region
        return {c for c in coats if min(box_shape(overlap(c.use.region, region))) > 0}

    done, valid = {fill.coats[-1]: fill for fill in fills}, []
    for coats in wanted:
        fill = done.get(coats[-1])
        if fill is None or reaching(fill.coats) != reaching(coats):
            break
        valid.append(fill)
    return valid


def _around(boxes: list[list[list[int]]]) -> list[list[int]]:
    edges = np.array(boxes)
    low, high = edges[..., 0].min(axis=0).tolist(), edges[..., 1].max(axis=0).tolist()
    return [list(side) for side in zip(low, high, strict=True)]
