"""Reading a file by what it holds, and writing one by what it is called."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from napari_qwp.files import jpeg, png, tiff_read, tiff_write, zarr_read, zarr_write
from napari_qwp.files.errors import FileProblem, Unsupported, check_only_series, reading
from napari_qwp.files.picture import Fill, Picture, is_ramp


@dataclass(frozen=True)
class Writer:
    """A format's test of a picture, which returns notes or raises, and its writing."""

    check: Callable[[Picture], list[str]]
    write: Callable[[Picture, Path, Fill], None]


_TIFF = Writer(tiff_write.check, tiff_write.write)
_OME_TIFF = Writer(
    partial(tiff_write.check, ome=True), partial(tiff_write.write, ome=True)
)
_JPEG = Writer(jpeg.check, jpeg.write)
# A suffix stands before any that it ends with.
WRITERS = {
    ".ome.tif": _OME_TIFF,
    ".ome.tiff": _OME_TIFF,
    ".ome.btf": _OME_TIFF,
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".btf": _TIFF,
    ".tf8": _TIFF,
    ".png": Writer(png.check, png.write),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".ome.zarr": Writer(
        partial(zarr_write.check, ome=True), partial(zarr_write.write, ome=True)
    ),
    ".zarr": Writer(zarr_write.check, zarr_write.write),
}


def split_name(path: Path) -> tuple[str, str]:
    """Return a file's stem and its suffix in `WRITERS`, which is empty if unknown."""
    for suffix in WRITERS:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], suffix
    return path.stem, ""


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder of files, which a zarr store is not."""
    return path.is_dir() and not zarr_read.is_store(path)


def read(path: Path, *, series: int | None = None, as_stored: bool = False) -> Picture:
    """Open an image file, without reading its pixels yet.

    Parameters
    ----------
    path : Path
        A TIFF, PNG or JPEG file, whatever its suffix, or a zarr store.
    series : int, optional
        Which image, of a file that holds several.
    as_stored : bool
        Do not turn the picture as its orientation tag says.

    Raises
    ------
    FileProblem
        If the file is missing, damaged, too large or of another kind.
    """
    with reading(path):
        picture = _open(path, series)
        if picture.dtype.kind not in "buif":
            raise Unsupported(f"its pixels are {picture.dtype}, not real numbers")
        return picture if as_stored else picture.upright()


def holds_intensities(picture: Picture) -> bool:
    """Return whether the stored values are the data, and not indices of colours."""
    return picture.palette is None or from_imagej(picture) or is_ramp(picture.palette)


def from_imagej(picture: Picture) -> bool:
    """Return whether ImageJ wrote the file; its palettes only display the values."""
    return getattr(picture.native, "imagej", None) is not None


def _open(path: Path, series: int | None) -> Picture:
    if path.is_dir():
        if not zarr_read.is_store(path):
            raise FileProblem(path, "it is a folder, and holds no zarr metadata")
        return zarr_read.read(path, series)
    if path.exists() and not path.is_file():
        raise FileProblem(path, "it is not a regular file")
    with path.open("rb") as file:
        start = file.read(len(png.SIGNATURE))
    if start.startswith(tiff_read.SIGNATURES):
        return tiff_read.read(path, series)
    for photo in png, jpeg:
        if start.startswith(photo.SIGNATURE):
            check_only_series(series)
            picture: Picture = photo.read(path)
            return picture
    if not start:
        raise FileProblem(path, "the file is empty")
    raise FileProblem(
        path, f"it is not a TIFF, PNG, JPEG or zarr image: it starts with {start!r}"
    )
