"""Saving results with their record and their file's metadata, and saving masks."""

import itertools
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
import numpy as np
from napari.layers import Image, Layer

from napari_qwp.base.boxes import whole
from napari_qwp.files import formats, stream
from napari_qwp.files.errors import FileProblem
from napari_qwp.files.picture import Picture, Record
from napari_qwp.plugin.layers import origins, pictures
from napari_qwp.plugin.layers.paint import Paint
from napari_qwp.plugin.model.wording import tail
from napari_qwp.plugin.model.work import Monitor, Work
from napari_qwp.record import RECORD_KEY


@dataclass(frozen=True)
class Export:
    """The channels of an image, to be written away from the GUI thread.

    Attributes
    ----------
    plain : Picture
        Their pixels, described by the layers alone.
    record : dict
        Of the first that is a result; with several, that of each is in `channels`.
    file : Path or None
        The file that they, or their sources, were read from.
    channels : list of int
        Their places in that file, if the plugin read it; empty if napari did.
    protected : list of Path
        The files that are open in the viewer.
    series : int or None
        The number of the image, in a file of several.
    """

    plain: Picture
    record: Record
    file: Path | None
    channels: list[int]
    protected: list[Path]
    series: int | None = None

    @classmethod
    def of(cls, layers: Sequence[Image], open_layers: Iterable[Layer] = ()) -> "Export":
        """Gather layers, results or not. No file of `open_layers` is replaced."""
        originals = [origins.original_of(layer) for layer in layers]
        places = [origins.channel_of(layer) for layer in originals]
        file = origins.path_of(originals[0])
        plain = pictures.picture_of(list(layers), [layer.name for layer in originals])
        opened = pictures.Opened.of(originals[0])
        if opened and tuple(opened.borrowed_scale) == tuple(layers[0].scale):
            plain = replace(plain, steps={})
        return cls(
            plain,
            joint_record([layer.metadata.get(RECORD_KEY) for layer in layers]),
            Path(file) if file else None,
            [place for place in places if place is not None],
            _files_of(open_layers),
            origins.series_of(originals[0]),
        )

    def write(self, path: Path, monitor: Monitor | None = None) -> str:
        """Write the file, whole or not at all, and return what to tell the user."""
        picture, notes = self.picture()
        protected = [*self.protected, *filter(None, [self.file])]
        notes += _write(picture, path, self.record, protected, monitor or Monitor())
        shape = " × ".join(map(str, picture.shape))
        kept = "" if picture is self.plain else " and the source file's metadata"
        return with_notes(
            f"Saved {tail(path.name)} ({shape}), with the settings{kept}.", notes
        )

    def picture(self) -> tuple[Picture, list[str]]:
        """Return the picture to write, and what it lacks."""
        if (picture := self._like_file()) is not None:
            return picture, list(picture.notes)
        if self.file is not None:
            lost = f"the layers no longer match {tail(self.file.name)}, so its metadata"
            return self.plain, [
                lost
                + (" is" if self.plain.steps else " and pixel size are")
                + " not carried"
            ]
        unknown = "the layers have no file and no units, so no pixel size is written"
        return self.plain, [] if self.plain.steps else [unknown]

    def described(self, pixels: da.Array) -> Picture:
        """Return pixels with the layers' axes, named and sized as their file's are."""
        plain, like = replace(self.plain, pixels=pixels), self._like_file()
        if like is None:
            return plain
        own = [
            a for a, n in zip(like.axes, like.shape, strict=True) if n > 1 or a in "YX"
        ]
        if not self.channels and len(own) == pixels.ndim:
            plain = replace(plain, axes="".join(own))
        steps = {axis: step for axis, step in like.steps.items() if axis in plain.axes}
        return replace(plain, steps=steps or plain.steps)

    def _like_file(self) -> Picture | None:
        """Return the source's file with the new pixels, if they still fit it."""
        count = self.plain.length("C") if self.plain.axes[0] == "C" else 1
        # Where another reader has split the channels, their order is not known.
        if self.file is None or (count > 1 and len(set(self.channels)) < count):
            return None
        with suppress(FileProblem, ImportError, ValueError):
            picture = pictures.read(
                self.file, series=self.series, as_stored=not self.channels
            )
            pixels = self.plain.pixels
            if self.channels:
                parts = pixels if len(self.channels) > 1 else [pixels]
                given = dict(zip(self.channels, parts, strict=True))
                pixels = pictures.with_channels(picture, given)
            # napari's readers keep the file's order, and drop axes of length 1.
            same_shape = pixels.squeeze().shape == picture.pixels.squeeze().shape
            if same_shape and pixels.dtype == picture.dtype:
                picture = picture.with_pixels(pixels.reshape(picture.shape))
                return pictures.recalibrated(picture, self.plain.steps)
        return None


def joint_record(records: Sequence[Record | None]) -> Record:
    """Return one record for channels, of which some may not have been filled."""
    if not (found := [record for record in records if record]):
        return {}
    record = found[0] | {"sources": [r["source"] for r in found if "source" in r]}
    return record | {"channels": list(records)} if len(records) > 1 else record


def suggested_path(image: Image, ending: str, suffix: str = "") -> Path:
    """Return a name beside an image's file, by default in a lossless format."""
    if not (file := origins.path_of(origins.original_of(image))):
        return Path(f"{ending}{suffix or '.tif'}")
    stem, own = formats.split_name(Path(file))
    if (series := origins.series_of(origins.original_of(image))) is not None:
        stem += f"_{series}"
    own = ".tif" if own in ("", ".jpg", ".jpeg") else formats.output_suffix(own)
    return Path(file).with_name(f"{stem}_{ending}{suffix or own}")


def with_suffix(path: Path, suggested: Path) -> Path:
    """Give a name that has no format the suggested one, and then replace no file."""
    ending = path.suffix[1:]
    if formats.split_name(path)[1] or (ending.isalpha() and len(ending) in (3, 4)):
        return path
    suffix = formats.split_name(suggested)[1]
    numbers = itertools.chain([""], (f"-{n}" for n in itertools.count(2)))
    paths = (path.with_name(f"{path.name}{number}{suffix}") for number in numbers)
    return next(path for path in paths if not path.exists())


def save_mask(paint: Paint, path: Path, open_layers: Iterable[Layer]) -> Work[str]:
    """Write what is marked, white on black, as the command line reads it."""
    view, protected = paint.view, _files_of(open_layers)
    alike = tuple(axis for axis in view.across if paint.shape[axis] == 1)
    marks = paint.lazily(whole(view.shape)).transpose(view.order)
    marks = marks.squeeze(tuple(view.order.index(axis) for axis in alike))
    picture = Picture(
        pixels=marks.astype(np.uint8) * np.uint8(255),
        axes="Q" * (marks.ndim - 2) + "YX",
    )

    def write(monitor: Monitor) -> str:
        _write(picture, path, {}, protected, monitor)
        return f"Saved {tail(path.name)}, in which the pixels to fill are white."

    return Work("Saving", write, str, [])


def with_notes(sentence: str, notes: Iterable[str]) -> str:
    """Add notes to a sentence."""
    return " ".join([sentence, *(f"Note: {note}." for note in dict.fromkeys(notes))])


def _files_of(layers: Iterable[Layer]) -> list[Path]:
    return [Path(path) for path in map(origins.path_of, layers) if path]


def _write(
    picture: Picture,
    path: Path,
    record: Record,
    protected: list[Path],
    monitor: Monitor,
) -> list[str]:
    return stream.save(
        picture,
        path,
        record,
        progress=lambda share: monitor.report(share, 1),
        cancel=monitor.cancelled,
        # The dialog has asked about a file; a folder is never replaced.
        replace=path.is_file(),
        protected=protected,
    )
