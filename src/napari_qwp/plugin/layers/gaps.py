"""The pixels of a layer that hold no data, and so must not feed a fill."""

from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
from napari.layers import Image

from napari_qwp.files import formats
from napari_qwp.files.errors import FileProblem
from napari_qwp.pipeline.planes.no_data import NoData
from napari_qwp.plugin.layers import arrays, origins, pictures


@dataclass(frozen=True)
class GapFinder:
    """What is known of a layer in the GUI thread. Its file is read in a worker."""

    shape: tuple[int, ...]
    alpha: bool
    file: str | None
    channel: int | None
    series: int | None = None

    @classmethod
    def of(cls, layer: Image) -> "GapFinder":
        """Describe a layer; a result has the gaps of the file that it came from."""
        original, shape = (
            origins.original_of(layer),
            tuple(arrays.full_resolution(layer).shape),
        )
        alpha = layer.rgb and shape[-1] == 4
        return cls(
            shape,
            alpha,
            origins.path_of(original),
            origins.channel_of(original),
            origins.series_of(original),
        )

    def find(self) -> NoData:
        """Return the file's no-data value and validity mask, and the layer's alpha."""
        gaps = NoData(alpha=self.alpha)
        if self.file is None or not formats.split_name(Path(self.file))[1]:
            return gaps
        try:
            picture = pictures.read(
                Path(self.file), series=self.series, as_stored=self.channel is None
            )
        except (FileProblem, ImportError, OSError):
            return gaps  # Another reader has opened it, or it is gone.
        # Premultiplied colours are black where nothing is seen, which is right.
        gaps = NoData(picture.no_data, alpha=self.alpha and not picture.premultiplied)
        if picture.valid is None:
            return gaps
        valid = da.broadcast_to(picture.valid, picture.shape)
        if self.channel is not None:
            split, spatial, colour = pictures.axis_roles(picture)
            valid = pictures.only_axes(valid, split + spatial + colour)
            valid = valid[self.channel] if split else valid
        fits = valid.squeeze().shape == tuple(n for n in self.shape if n > 1)
        return replace(gaps, valid=valid.reshape(self.shape)) if fits else gaps
