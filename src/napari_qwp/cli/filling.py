"""Filling one file."""

import os
import threading
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import lru_cache, partial, reduce
from operator import or_
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from napari_qwp.base.axes import Axes
from napari_qwp.cli.axis_order import AxisOrder
from napari_qwp.cli.console import Console
from napari_qwp.cli.finders import find
from napari_qwp.cli.instructions import Instructions, same_run
from napari_qwp.cli.paths import BatchItem
from napari_qwp.files import formats
from napari_qwp.files.atomic import staged
from napari_qwp.files.blocks import Target, Workers, store
from napari_qwp.files.errors import FileProblem, Unsupported
from napari_qwp.files.limits import check_memory, fits_loaded
from napari_qwp.files.masks.mask_file import read_mask
from napari_qwp.files.picture import Picture, Record
from napari_qwp.pipeline.api import inpaint
from napari_qwp.pipeline.planes.masks import filled_pixels
from napari_qwp.record import make_record
from napari_qwp.settings import Settings

# Damage seldom covers more; a mask drawn black on white nearly always does.
SUSPICIOUS_SHARE = 0.8


class Filler:
    """Fills the files of one run, from any thread."""

    def __init__(self, told: Instructions, workers: Workers, console: Console) -> None:
        self._told, self._workers, self._console = told, workers, console
        self.stop = threading.Event()
        # Large images are streamed one at a time, which bounds the memory.
        self._streaming = threading.Lock()
        self._read_mask = lru_cache(maxsize=1)(
            partial(read_mask, invert=told.invert_mask, as_stored=told.as_stored)
        )

    def fill(self, item: BatchItem) -> float | None:
        """Write an item's output, and return the share filled; None if it was done."""
        told, image = self._told, item.image
        picture = formats.read(image, series=told.series, as_stored=told.as_stored)
        if not formats.holds_intensities(picture):
            picture = picture.in_colours().noting("its palette is replaced by colours")
        settings = told.settings_for(picture)
        record = make_record(settings, **told.details(image, item.mask))
        if item.output.exists() and any(map(item.output.samefile, picture.companions)):
            raise FileProblem(item.output, "the output holds planes of the input")
        if self._is_done(item.output, record):
            return None
        asked = item.mask or told.searches or settings.sigma
        if not asked and picture.dtype.kind != "f":
            raise ValueError("nothing to fill: give --mask, a --find flag or --sigma")
        writer = formats.WRITERS[formats.split_name(item.output)[1]]
        try:
            self._note(image, *picture.notes, *writer.check(picture))
        except (Unsupported, ImportError) as error:
            raise FileProblem(item.output, str(error)) from error
        axes = AxisOrder(picture, settings)
        mask = self._mask(item, picture, axes)

        def fill_target(target: Target) -> Record:
            record["filled_pixels"] = self._compute(image, picture, mask, axes, target)
            return record

        turn = nullcontext() if fits_loaded(picture.pixels.nbytes) else self._streaming
        with turn, staged(item.output, replace=told.overwrite) as new:
            writer.write(picture, new, fill_target)
        share = float(record["filled_pixels"] / axes.pixel_count)
        if item.mask and isinstance(mask, da.Array):
            self._check_polarity(item.mask, share)
        return share

    def _note(self, path: Path, *notes: str) -> None:
        for note in notes:
            self._console.remark("note", f"{path}: {note}")

    def _is_done(self, output: Path, record: Record) -> bool:
        if not os.path.lexists(output):
            return False
        if formats.is_folder(output) and any(output.iterdir()):
            raise FileProblem(output, "a folder of other files has this name")
        if self._told.overwrite:
            return False
        stored = None
        with suppress(FileProblem):
            stored = formats.read(output).record
        if same_run(stored, record):
            return True
        made = ", made from other files or settings" if stored else ""
        raise FileProblem(output, f"it already exists{made}; --overwrite replaces it")

    def _mask(self, item: BatchItem, picture: Picture, axes: AxisOrder) -> Any:
        if item.mask is None:
            return None
        file = self._read_mask(item.mask)
        self._note(item.mask, *file.notes)
        mask, guesses = file.over(picture, axes.plane)
        self._note(item.image, *guesses)
        if isinstance(mask, np.ndarray):
            self._check_polarity(item.mask, np.count_nonzero(mask) / mask.size)
        return mask.transpose(axes.order)

    def _check_polarity(self, mask: Path, share: float) -> None:
        if share > SUSPICIOUS_SHARE:
            change = "leave out" if self._told.invert_mask else "add"
            self._console.remark(
                "warning",
                f"{mask}: the mask covers {share:.0%} of the image; if it marks what "
                f"to keep, its polarity is reversed: {change} --invert-mask",
            )
        elif not share:
            self._console.remark("warning", f"{mask}: the mask marks no pixel")

    def _compute(
        self, path: Path, picture: Picture, mask: Any, axes: AxisOrder, target: Target
    ) -> int:
        """Put the result into the target, and return the number of pixels filled."""
        settings, image = axes.settings, picture.pixels.transpose(axes.order)
        if image.dtype == bool:
            image = image.astype(np.uint8)
        loaded = self._workers.get is None and (
            fits_loaded(image.nbytes) or image.npartitions == 1
        )
        if loaded:
            image = image.compute(scheduler="threads", num_workers=settings.workers)
            mask = None if mask is None else np.asarray(mask)
        mask = self._with_defects(image, mask, settings.channel_axis)
        advance = partial(self._console.advance, path)
        if loaded:
            result = inpaint(
                image,
                mask,
                **settings.keywords(),
                progress=lambda done, total: advance(done / max(1, total)),
            )
            result = axes.restore(result).astype(picture.dtype, copy=False)
            target[(slice(None),) * image.ndim] = result
            return int(np.count_nonzero(_filled(image, mask, settings)))
        # Blocks run side by side, so each takes one thread.
        result = inpaint(image, mask, **replace(settings, workers=1).keywords())
        filled = _filled(image.rechunk(result.chunks), mask, settings)
        return store(
            axes.restore(result).astype(picture.dtype),
            target,
            count=axes.restore(filled),
            unit=[int(length) for length in picture.pixels.chunksize],
            workers=self._workers,
            progress=advance,
            cancel=self.stop.is_set,
        )

    def _with_defects(self, image: Any, mask: Any, channel_axis: int | None) -> Any:
        axes = Axes.of(image.shape, channel_axis)
        if self._told.searches:
            plane = [image.shape[axis] for axis in axes.plane]
            advice = "the finders need whole planes, so give a --mask instead"
            check_memory("a plane", plane, np.dtype(float).itemsize, advice)
        found = find(self._told.searches, image, channel_axis)
        masks = [axes.align_mask(m) for m in (mask, *found) if m is not None]
        return reduce(or_, masks) if masks else None


def _filled(image: Any, mask: Any, settings: Settings) -> Any:
    """Return the pixels that are filled in any of their channels."""
    channel = settings.channel_axis
    filled = filled_pixels(image, mask, channel_axis=channel, grow=settings.grow)
    return filled if channel is None else filled.any(axis=channel, keepdims=True)
