"""JPEG, through Pillow."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from napari_qwp.files.contract import Format, Writer, starts_with
from napari_qwp.files.errors import check_only_series
from napari_qwp.files.photo import plane
from napari_qwp.files.picture import Colour, Fill, Picture, parse_record
from napari_qwp.files.units import steps_of_density
from napari_qwp.record import RECORD_KEY

_SOI = b"\xff\xd8\xff"
# High enough that a second generation shows no loss; colour is not subsampled.
QUALITY = 97
_MAX_SIDE = 65500
_MAX_DENSITY = 2**16 - 1
# Each block of 8×8 pixels takes at least one bit.
_MOST_PIXELS_IN_A_BYTE = 8 * 64
_COLOUR_OF_MODE: dict[str, Colour] = {"L": "grey", "RGB": "rgb", "CMYK": "cmyk"}
_RECORD_START = f"{RECORD_KEY} = ".encode()


@dataclass(frozen=True)
class JpegDetails:
    """The comment and the XMP packet."""

    comment: bytes
    xmp: bytes | None


def read(path: Path, series: int | None) -> Picture:
    """Open a JPEG file."""
    check_only_series(series)
    with JpegImageFile(path) as image:
        info, colour = image.info, _COLOUR_OF_MODE[image.mode]
        rows, columns, samples = image.height, image.width, len(image.getbands())
    shape = (rows, columns, samples) if samples > 1 else (rows, columns)
    pixels = plane.lazily(_decode, path, shape, np.uint8)
    if rows * columns > path.stat().st_size * _MOST_PIXELS_IN_A_BYTE:
        raise ValueError(f"it holds too little data for {rows}×{columns} pixels")
    comment, _, record = info.get("comment", b"").partition(_RECORD_START)
    orientation = plane.orientation_of(info.get("exif"))
    # XMP repeats the orientation, and would contradict a picture that was turned.
    xmp = info.get("xmp") if orientation == 1 else None
    x, y = info.get("dpi", (0, 0))
    return Picture(
        pixels=pixels,
        axes="YXS"[: len(shape)],
        steps=steps_of_density(float(x), float(y), "inch"),
        colour=colour,
        icc=info.get("icc_profile"),
        exif=info.get("exif"),
        orientation=orientation,
        lossy=True,
        record=parse_record(record),
        native=JpegDetails(comment.strip(), xmp),
    )


def check(picture: Picture) -> list[str]:
    """Refuse what a JPEG cannot hold, and say what it loses."""
    plane.check_plane(picture, "JPEG", _MAX_SIDE)
    plane.refuse("JPEG", f"{picture.dtype} pixels", picture.dtype != np.uint8)
    plane.refuse("JPEG", "alpha", picture.alpha)
    plane.refuse("JPEG", "a look-up table", picture.palette is not None)
    _density(picture)
    return ["JPEG is lossy, so pixels outside the mask change too; PNG keeps them"]


def write(picture: Picture, path: Path, fill: Fill) -> None:
    """Write a JPEG file."""
    pixels = np.empty(picture.shape, picture.dtype)
    record = _RECORD_START + json.dumps(fill(pixels)).encode()
    pixels = plane.as_plane(picture, pixels)
    mode = next(m for m, colour in _COLOUR_OF_MODE.items() if colour == picture.colour)
    native = picture.native
    details = native if isinstance(native, JpegDetails) else JpegDetails(b"", None)
    Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes()).save(
        path,
        "JPEG",
        quality=QUALITY,
        subsampling="4:4:4",
        icc_profile=picture.icc,
        exif=plane.exif_of(picture),
        xmp=details.xmp,
        dpi=_density(picture) or (0, 0),
        comment=(details.comment + b"\n" + record).strip(),
    )


def _density(picture: Picture) -> tuple[float, ...] | None:
    return plane.dots_per_inch(picture, "JPEG", 1, _MAX_DENSITY)


def _decode(path: Path) -> NDArray[Any]:
    with JpegImageFile(path) as image:
        return np.array(image)


JPEG = Format("JPEG", (".jpg", ".jpeg"), starts_with(_SOI), read, Writer(check, write))
