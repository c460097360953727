"""Writing plain, ImageJ and OME TIFF files, through tifffile."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF, TiffWriter

from napari_qwp.files.contract import Format, Writer, starts_with
from napari_qwp.files.errors import Unsupported
from napari_qwp.files.limits import check_disk, fits_loaded
from napari_qwp.files.picture import ORIENTATION_TAG, Fill, Picture, Record, name_axes
from napari_qwp.files.tiff import imagej, ome_xml, reader
from napari_qwp.files.tiff.reader import (
    COLOUR_OF_PHOTOMETRIC,
    UNIT_OF_CODE,
    TiffDetails,
)
from napari_qwp.record import RECORD_KEY, VERSION

# Classic TIFF ends at 4 GiB; the rest is room for tags and for data that LZW expands.
MAX_CLASSIC_BYTES = 2**32 * 2 // 3
# For a plane that is too large to hold.
NEW_TILE = (512, 512)
_LOSSLESS = (
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
)
_CENTIMETRES_IN_AN_INCH = 2.54
_MAX_RATIONAL = 2**32 - 1


def check(picture: Picture, *, ome: bool = False) -> list[str]:
    """Refuse what a TIFF cannot hold, and say what it leaves out."""
    if not re.fullmatch("[^YXS]*(S?YX|YXS)[^YXS]*", picture.axes) or _trailing(picture):
        raise Unsupported(f"TIFF cannot hold the axes {picture.axes}; write .zarr")
    notes = ["its camera data (EXIF) is not copied to TIFF"] if picture.exif else []
    if _kind(picture, ome) == "ome" and _details(picture).ome is None:
        ome_xml.built_for(picture)
        notes += name_axes(picture.axes)[1] + ome_xml.lost_steps(picture)
    return notes


def write(picture: Picture, path: Path, fill: Fill, *, ome: bool = False) -> None:
    """Write a TIFF file of the source's kind, or an OME-TIFF."""
    nbytes, details = int(picture.pixels.nbytes), _details(picture)
    loaded = fits_loaded(nbytes)
    check_disk(path.parent, nbytes if loaded else 2 * nbytes)
    spool = _Spool(path.with_name("spool"), picture.shape, picture.dtype)
    pixels: Any = np.empty(picture.shape, picture.dtype) if loaded else spool
    record = fill(pixels)
    kind, large = _kind(picture, ome), nbytes > MAX_CLASSIC_BYTES
    options = _storage(picture) | _colours(picture) | _metadata(picture, kind, record)
    if kind == "imagej" and large:
        # ImageJ reads no BigTIFF: past 4 GiB it expects one header and raw planes.
        options |= {"truncate": True, "compression": None, "predictor": None}
        options["tile"] = None
    if not loaded:
        options |= {"shape": picture.shape, "dtype": picture.dtype}
    bigtiff = kind != "imagej" and (large or details.bigtiff)
    with TiffWriter(
        path,
        bigtiff=bigtiff,
        byteorder=details.byteorder,
        imagej=kind == "imagej",
        ome=False,
    ) as tiff:
        tiff.write(
            pixels if loaded else _pieces(picture, pixels, options["tile"]),
            software=f"napari-qwp {VERSION}",
            **options,
        )


class _Spool:
    """Pixels on disk, since blocks arrive in another order than a TIFF stores them."""

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: Any) -> None:
        self._path, self._shape, self._dtype = path, shape, dtype

    def _mapped(self) -> NDArray[Any]:
        # Mapped anew for each access, so that touched pages do not pile up in memory.
        mode: Any = "r+" if self._path.exists() else "w+"
        return np.memmap(self._path, self._dtype, mode, shape=self._shape)

    def __setitem__(self, where: Any, pixels: Any) -> None:
        self._mapped()[where] = pixels

    def __getitem__(self, where: Any) -> NDArray[Any]:
        return np.array(self._mapped()[where])


def _details(picture: Picture) -> TiffDetails:
    if isinstance(picture.native, TiffDetails):
        return picture.native
    return TiffDetails(compression=COMPRESSION.ADOBE_DEFLATE)


def _trailing(picture: Picture) -> bool:
    """Return whether an axis that is longer than 1 follows those of a page."""
    start = len(picture.axes.rstrip("".join(set(picture.axes) - set("YXS"))))
    return math.prod(picture.shape[start:]) > 1


def _kind(picture: Picture, ome: bool) -> str:
    details = _details(picture)
    if ome or details.ome is not None:
        return "ome"
    if details.imagej is not None and imagej.hyperstack_axes(picture):
        return "imagej"
    # A plain TIFF has no place for these.
    calibrated = any(
        axis not in "XY" or step.unit not in (None, *UNIT_OF_CODE.values())
        for axis, step in picture.steps.items()
    )
    return "ome" if picture.channel_names or calibrated else "plain"


def _storage(picture: Picture) -> dict[str, Any]:
    details = _details(picture)
    kept = details.compression in _LOSSLESS and details.compression in TIFF.COMPRESSORS
    page = math.prod(map(picture.length, "YXS")) * picture.dtype.itemsize
    tile = None if any(n % 16 for n in details.tile or ()) else details.tile
    return {
        "compression": details.compression if kept else COMPRESSION.ADOBE_DEFLATE,
        "predictor": kept and details.predictor and details.compression != 1,
        "tile": tile or (None if fits_loaded(page) else NEW_TILE),
    }


def _colours(picture: Picture) -> dict[str, Any]:
    details, samples = _details(picture), picture.length("S")
    photometric = {name: code for code, name in COLOUR_OF_PHOTOMETRIC.items()}
    options: dict[str, Any] = {
        "photometric": photometric[picture.colour],
        "iccprofile": picture.icc,
    }
    if picture.palette is not None:
        colormap = np.zeros((3, 256**picture.dtype.itemsize), np.uint16)
        colours = picture.palette.T * np.uint16(257)
        given = colours if details.colormap is None else details.colormap
        colormap[:, : given.shape[1]] = given
        options |= {"photometric": PHOTOMETRIC.PALETTE, "colormap": colormap}
    if samples > 1:
        extra = samples - {"rgb": 3, "cmyk": 4}.get(picture.colour, 1)
        kinds = ["unspecified"] * (extra - picture.alpha)
        kinds += ["unassalpha"] * picture.alpha
        options["extrasamples"] = details.extrasamples or kinds or None
        options["planarconfig"] = "contig" if "XS" in picture.axes else "separate"
    return options


def _metadata(picture: Picture, kind: str, record: Record) -> dict[str, Any]:
    details = _details(picture)
    tags = list(details.tags)
    if picture.orientation != 1:
        tags.append((ORIENTATION_TAG, "H", 1, picture.orientation, False))
    options = _resolution(picture, kind) | {"extratags": tags}
    if kind == "ome":
        pages = math.prod(picture.shape) // math.prod(map(picture.length, "YXS"))
        xml = details.ome or ome_xml.built_for(picture)
        description = ome_xml.with_record(xml, pages, record)
        return options | {"description": description, "metadata": None}
    if kind == "imagej":
        metadata = imagej.with_record(details.imagej or {}, record)
        axes = imagej.hyperstack_axes(picture)
        return options | {"metadata": metadata | {"axes": axes}}
    shaped = (details.shaped or {}) | {RECORD_KEY: record}
    if len(shaped.get("axes", "")) != len(picture.axes):
        shaped["axes"] = picture.axes
    return options | {
        "description": details.description.encode() or None,
        "metadata": {
            k: v for k, v in shaped.items() if k not in ("shape", "truncated")
        },
    }


def _resolution(picture: Picture, kind: str) -> dict[str, Any]:
    if not set("XY") <= set(picture.steps):
        return {}
    x, y = picture.steps["X"], picture.steps["Y"]
    code = {name: code for code, name in UNIT_OF_CODE.items()}.get(x.unit or "", 1)
    density = [1 / x.size, 1 / y.size]
    if kind == "imagej" and "unit" in (_details(picture).imagej or {}):
        code = {"inch": 2, "centimeter": 3}.get(x.unit or "", 1)
    elif x.per_inch and y.per_inch and (code not in (2, 3) or x.unit != y.unit):
        # Inches and centimetres are the only units of the standard.
        per_inch = (x.per_inch, y.per_inch)
        code, density = 3, [dots / _CENTIMETRES_IN_AN_INCH for dots in per_inch]
    if max(density) > _MAX_RATIONAL:
        return {}
    return {"resolution": tuple(density), "resolutionunit": code}


def _pieces(
    picture: Picture, pixels: _Spool, tile: tuple[int, ...] | None
) -> Iterator[NDArray[Any]]:
    """Yield the pages, or their tiles, in the order of the file."""
    rows = picture.axes.index("Y")
    if tile is None:
        separate = "SY" in picture.axes
        for index in np.ndindex(picture.shape[: rows - separate]):
            yield pixels[index]
        return
    for index in np.ndindex(picture.shape[:rows]):
        for top in range(0, picture.length("Y"), tile[0]):
            band = pixels[(*index, slice(top, top + tile[0]))]
            for left in range(0, picture.length("X"), tile[1]):
                yield band[:, left : left + tile[1]]


def _format(name: str, *suffixes: str, ome: bool) -> Format:
    writer = Writer(partial(check, ome=ome), partial(write, ome=ome))
    return Format(name, suffixes, starts_with(*reader.SIGNATURES), reader.read, writer)


PLAIN_TIFF = _format("TIFF", ".tif", ".tiff", ".btf", ".tf8", ome=False)
OME_TIFF = _format("OME-TIFF", ".ome.tif", ".ome.tiff", ".ome.btf", ome=True)
