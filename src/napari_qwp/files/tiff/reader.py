"""Opening plain, ImageJ and OME TIFF files, through tifffile."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import (
    COMPRESSION,
    DATATYPE,
    EXTRASAMPLE,
    PHOTOMETRIC,
    TIFF,
    TiffFile,
    TiffPage,
    TiffPageSeries,
)

from napari_qwp.files.errors import Unsupported
from napari_qwp.files.extras import require
from napari_qwp.files.limits import check_size, spell_shape
from napari_qwp.files.picture import ORIENTATION_TAG, Colour, Picture, parse_record
from napari_qwp.files.tiff import imagej, ome_xml
from napari_qwp.files.tiff.pixels import series_pixels
from napari_qwp.files.units import Step, steps_of_density
from napari_qwp.record import RECORD_KEY

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
UNIT_OF_CODE = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}
COLOUR_OF_PHOTOMETRIC: dict[int, Colour] = {
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.MINISWHITE: "inverted grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
}
_JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY)
_ALPHA_KINDS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_EXIF_TAG = 34665
# XMP, IPTC, GeoTIFF and the headers of electron microscopes: none holds an offset.
_KEPT_TAGS = {700, 33723, 33550, 33922, 34264, 34735, 34736, 34118, 34682, 34683}
# Description, software and Micro-Manager's index describe the old file's layout.
_DROPPED_TEXT_TAGS = {270, 305, 51123}
# tifffile logs these, and goes on with the planes that it could find.
_SIGNS_OF_DAMAGE = re.compile(
    r"corrupted|invalid (page )?offset|is missing|failed to (read|reshape)|not match"
)


@dataclass(frozen=True, kw_only=True)
class TiffDetails:
    """How a TIFF file was stored, and the metadata of its kind."""

    bigtiff: bool = False
    byteorder: Any = None
    compression: int = COMPRESSION.NONE
    predictor: bool = False
    tile: tuple[int, ...] | None = None
    extrasamples: tuple[int, ...] | None = None
    colormap: NDArray[np.uint16] | None = None
    tags: tuple[Any, ...] = ()
    description: str = ""
    shaped: dict[str, Any] | None = None
    imagej: dict[str, Any] | None = None
    ome: str | None = None


def read(path: Path, series: int | None = None) -> Picture:
    """Open a TIFF file's only image, or the one with this number."""
    with _watching_for_damage(), TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError("it holds no page")
        check_size(tiff.pages.first.shape, 1)
        if series is None and _was_appended_to(tiff):
            with TiffFile(path, is_shaped=False) as stack:
                return _picture(stack, _choose(list(stack.series), None))
        return _picture(tiff, _choose(list(tiff.series), series))


def _was_appended_to(tiff: TiffFile) -> bool:
    """Return whether a stack was written plane by plane, each as its own image."""
    kinds = {(one.kind, one.shape, one.dtype) for one in tiff.series}
    first = tiff.pages.first
    return len(tiff.series) > 1 and kinds == {("shaped", first.shape, first.dtype)}


def _choose(found: list[TiffPageSeries], number: int | None) -> int:
    if number is None:
        images = [
            n for n, one in enumerate(found) if not n or not one.keyframe.is_reduced
        ]
        if len(images) == 1:
            return 0
    elif number < len(found):
        return number
    listed = ", ".join(f"{n} ({spell_shape(s.shape)})" for n, s in enumerate(found[:8]))
    raise Unsupported(
        f"it holds {len(found)} separate image{'s' * (len(found) > 1)}; choose with "
        f"--series from {listed}{', …' * (len(found) > 8)}"
    )


def _picture(tiff: TiffFile, number: int) -> Picture:
    series = tiff.series[number]
    page, axes = series.keyframe, _axes(series)
    _check_compression(page)
    details = TiffDetails(
        bigtiff=tiff.is_bigtiff,
        byteorder=tiff.byteorder,
        compression=page.compression,
        predictor=page.predictor > 1,
        tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
        extrasamples=page.extrasamples if "S" in axes else None,
        colormap=page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None,
        tags=tuple(_kept_tags(page)),
    )
    picture = Picture(
        pixels=series_pixels(series),
        axes=axes,
        steps=_steps(page),
        colour=_colour(page, "S" in axes),
        alpha=bool(details.extrasamples) and page.extrasamples[-1] in _ALPHA_KINDS,
        premultiplied=EXTRASAMPLE.ASSOCALPHA in (details.extrasamples or ()),
        palette=_palette(details.colormap),
        icc=page.iccprofile,
        orientation=int(page.tags.valueof(ORIENTATION_TAG, 1)),
        lossy=page.compression in _JPEG,
        notes=tuple(_notes(series)),
        companions=_companions(series),
    )
    if tiff.ome_metadata and series.kind in ("ome", "mmstack"):
        xml = ome_xml.only_image(tiff.ome_metadata, number)
        picture = ome_xml.described(picture, xml)
        # Micro-Manager's own index orders the planes, perhaps not as its XML does.
        details = replace(details, ome=xml if series.kind == "ome" else None)
    elif tiff.imagej_metadata:
        picture = imagej.described(picture, tiff.imagej_metadata)
        details = replace(details, imagej=tiff.imagej_metadata)
    else:
        shaped = dict((tiff.shaped_metadata or [{}])[number if tiff.is_shaped else 0])
        picture = replace(picture, record=parse_record(shaped.pop(RECORD_KEY, None)))
        own = page.description in (page.shaped_description, page.imagej_description)
        description = "" if own or tiff.is_ome else page.description
        details = replace(details, shaped=shaped, description=description)
    return replace(picture, native=details)


def _check_compression(page: TiffPage) -> None:
    if page.compression not in TIFF.DECOMPRESSORS:
        require("imagecodecs", "Its compression")
        name = getattr(page.compression, "name", page.compression)
        raise Unsupported(f"its compression, {name}, cannot be decoded")


def _axes(series: TiffPageSeries) -> str:
    """Return the axes, with Y, X and S where a page has them whatever their names."""
    axes, page = series.axes.upper(), series.keyframe
    named = "YX" in axes and ("S" in axes or page.axes != "YXS")
    if named or series.shape[-page.ndim :] != page.shape:
        return axes
    return re.sub("[YXS]", "Q", axes[: -page.ndim]) + page.axes


def _steps(page: TiffPage) -> dict[str, Step]:
    x, y = page.resolution
    stated = "ResolutionUnit" in page.tags or (x, y) != (1, 1)
    return steps_of_density(x, y, UNIT_OF_CODE.get(page.resolutionunit * stated))


def _colour(page: TiffPage, has_samples: bool) -> Colour:
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG:
        return "rgb"
    if page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK):
        return "grey"
    if page.photometric not in COLOUR_OF_PHOTOMETRIC:
        name = getattr(page.photometric, "name", page.photometric)
        raise Unsupported(f"its colours are stored as {name}; convert it to RGB")
    if page.photometric == PHOTOMETRIC.MINISWHITE and 262 not in page.tags:
        return "grey"
    colour = COLOUR_OF_PHOTOMETRIC[page.photometric]
    return colour if has_samples or colour == "inverted grey" else "grey"


def _palette(colormap: NDArray[np.uint16] | None) -> NDArray[np.uint8] | None:
    if colormap is None:
        return None
    # Against the standard, some writers store 8-bit colours.
    return (colormap.T >> (8 if colormap.max() > 255 else 0)).astype(np.uint8)


def _kept_tags(page: TiffPage) -> Iterator[Any]:
    for tag in page.tags:
        text = tag.dtype == DATATYPE.ASCII and tag.code not in _DROPPED_TEXT_TAGS
        if text or tag.code in _KEPT_TAGS:
            yield tag.astuple()


def _companions(series: TiffPageSeries) -> frozenset[Path]:
    pages = series if series.is_multifile else ()
    return frozenset(
        Path(page.parent.filehandle.path) for page in pages if page is not None
    )


def _notes(series: TiffPageSeries) -> Iterator[str]:
    if series.is_pyramidal:
        yield "only the full resolution of its pyramid is used; .zarr gets a new one"
    if series.is_multifile:
        yield "its planes lie in several files, which are read as one image"
    if _EXIF_TAG in series.keyframe.tags:
        yield "its camera data (EXIF) is not copied"


@contextmanager
def _watching_for_damage() -> Iterator[None]:
    """Raise what tifffile would only log, and keep the rest of its log quiet."""
    damage, thread = [], threading.get_ident()

    def watch(record: logging.LogRecord) -> bool:
        message = re.sub(r"<tifffile[^>]*> ?", "", record.getMessage())
        if record.thread == thread and _SIGNS_OF_DAMAGE.search(message):
            damage.append(message.partition(", raised")[0])
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(watch)
    try:
        yield
    finally:
        logger.removeFilter(watch)
    if damage:
        raise ValueError(damage[0])
