"""Saving a result with its record, and with the metadata of its source's file."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image

from napari_qwp.files import formats
from napari_qwp.files.atomic import staged
from napari_qwp.files.blocks import Target, store
from napari_qwp.files.errors import FileProblem, Unsupported
from napari_qwp.files.picture import Picture, Record
from napari_qwp.plugin.layers import origins, pictures
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.record import RECORD_KEY


@dataclass(frozen=True)
class Export:
    """The results of one run, to be written away from the GUI thread.

    Attributes
    ----------
    results : list of Image
        One layer, or one for each channel.
    plain : Picture
        Their pixels, described by the layers alone.
    file : Path or None
        The file that their sources were read from.
    channels : list of int
        Their places in that file, if the plugin read it; empty if napari did.
    protected : list of Path
        The files that are open in the viewer.
    """

    results: list[Image]
    plain: Picture
    record: Record
    file: Path | None
    channels: list[int]
    protected: list[Path]

    @classmethod
    def of(cls, viewer: ViewerModel, result: Image) -> "Export":
        """Gather a result, and those that its run made for other channels."""
        run = origins.run_of(result)
        results = [layer for layer in viewer.layers if origins.run_of(layer) is run]
        originals = [origins.original_of(layer) for layer in results]
        channels = [origins.channel_of(layer) for layer in originals]
        names = [layer.metadata[RECORD_KEY]["source"] for layer in results]
        file = origins.path_of(originals[0])
        return cls(
            results,
            pictures.picture_of(results, names),
            result.metadata[RECORD_KEY] | {"sources": names},
            Path(file) if file else None,
            [place for place in channels if place is not None],
            [Path(path) for path in map(origins.path_of, viewer.layers) if path],
        )

    def suggested_path(self) -> Path:
        """Return a name beside the source's file, in a format that loses nothing."""
        if self.file is None:
            return Path("inpainted.tif")
        stem, suffix = formats.split_name(self.file)
        lossless = suffix if suffix not in ("", ".jpg", ".jpeg") else ".tif"
        return self.file.with_name(f"{stem}_inpainted{lossless}")

    def write(self, path: Path, monitor: Monitor) -> str:
        """Write the file, whole or not at all, and return what to tell the user."""
        if not (suffix := formats.split_name(path)[1]):
            raise ValueError("End the name in .tif, .ome.tif, .png, .jpg or .zarr.")
        like_file = self._like_file()
        picture, writer = like_file or self.plain, formats.WRITERS[suffix]
        inputs = [*self.protected, *picture.companions, *filter(None, [self.file])]
        if path.exists() and any(p.exists() and p.samefile(path) for p in inputs):
            raise ValueError(f"The file {path.name} is an input. Choose another name.")
        try:
            notes = writer.check(picture)
        except Unsupported as error:
            raise ValueError(f"Not saved: {error}") from error

        def fill(target: Target) -> Record:
            store(
                picture.pixels,
                target,
                progress=lambda share: monitor.report(share, 1),
                cancel=monitor.cancelled,
            )
            return self.record

        # The dialog has asked about a file; a folder is never replaced.
        with staged(path, replace=path.is_file()) as new:
            writer.write(picture, new, fill)
        kept = " and the source file's metadata" if like_file else ""
        saved = f"Saved {path.name}, with the settings{kept}."
        return " ".join([saved, *(f"Note: {note}." for note in notes)])

    def _like_file(self) -> Picture | None:
        """Return the source's file with the new pixels, if they still fit it."""
        # Where another reader has split the channels, their order is not known.
        if self.file is None or (len(self.results) > 1 and not self.channels):
            return None
        with suppress(FileProblem, ImportError, ValueError):
            picture = pictures.read(self.file, as_stored=not self.channels)
            pixels = self.plain.pixels
            if self.channels:
                parts = pixels if len(self.channels) > 1 else [pixels]
                given = dict(zip(self.channels, parts, strict=True))
                pixels = pictures.with_channels(picture, given)
            # napari's readers keep the file's order, and drop axes of length 1.
            same_shape = pixels.squeeze().shape == picture.pixels.squeeze().shape
            if same_shape and pixels.dtype == picture.dtype:
                return replace(picture, pixels=pixels.reshape(picture.shape))
        return None
