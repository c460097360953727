"""PNG, through Pillow, and through imagecodecs for 16-bit colour."""

import io
import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.PngImagePlugin import PngImageFile, PngInfo

from napari_qwp.files.contract import Format, Writer, starts_with
from napari_qwp.files.errors import Unsupported, check_only_series
from napari_qwp.files.extras import require
from napari_qwp.files.photo import plane
from napari_qwp.files.picture import Fill, Picture, parse_record
from napari_qwp.files.units import steps_of_density
from napari_qwp.record import RECORD_KEY

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = len(_SIGNATURE) + 25
_LARGEST = 2**31 - 1
_INCHES_IN_A_METRE = 1 / 0.0254
_SAMPLES_OF_COLOUR_TYPE = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
_INDEXED = 3
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_KEPT = (b"cHRM", b"cICP", b"gAMA", b"sRGB", *_TEXT)
_DEEP_COLOUR = "imagecodecs", "A 16-bit colour PNG"
_INFLATE_BYTES = 2**24


@dataclass(frozen=True)
class PngDetails:
    """The text and colour-space chunks, as (type, content)."""

    chunks: tuple[tuple[bytes, bytes], ...]


def read(path: Path, series: int | None) -> Picture:
    """Open a PNG file."""
    check_only_series(series)
    # Unlike Image.open, the class leaves the limit on size to us.
    with PngImageFile(path) as image, path.open("rb") as file:
        if image.n_frames > 1:
            raise Unsupported("it is an animation; save its frames as a TIFF stack")
        shape, depth, kind = _header(file)
        samples = _SAMPLES_OF_COLOUR_TYPE[kind]
        samples += kind != _INDEXED and depth > 1 and "transparency" in image.info
        dtype = {1: np.uint8 if kind == _INDEXED else bool, 16: np.uint16}.get(depth)
        shape += (samples,) if samples > 1 else ()
        pixels = plane.lazily(_decode, path, shape, dtype or np.uint8)
        chunks = list(_chunks(file, (*_KEPT, b"eXIf", b"PLTE", b"tRNS")))
        info = image.info
    found = dict(chunks)
    exif = b"Exif\0\0" + found[b"eXIf"] if b"eXIf" in found else None
    orientation = plane.orientation_of(exif)
    # XMP repeats the orientation, and would contradict a picture that was turned.
    stale = (RECORD_KEY.encode(), *[b"XML:com.adobe.xmp"] * (orientation != 1))
    kept = [c for c in chunks if c[0] in _KEPT and not c[1].startswith(stale)]
    x, y = info.get("dpi", (0, 0))
    return Picture(
        pixels=pixels,
        axes="YXS"[: len(shape)],
        steps=steps_of_density(x, y, "inch"),
        colour="rgb" if samples > 2 else "grey",
        alpha=samples in (2, 4),
        palette=_palette(found) if kind == _INDEXED else None,
        icc=info.get("icc_profile"),
        exif=exif,
        orientation=orientation,
        record=parse_record(info.get(RECORD_KEY)),
        native=PngDetails(tuple(kept)),
    )


def check(picture: Picture) -> list[str]:
    """Refuse what a PNG cannot hold."""
    plane.check_plane(picture, "PNG", _LARGEST)
    plane.refuse("PNG", "CMYK", picture.colour == "cmyk")
    plane.refuse("PNG", f"{picture.dtype} pixels", picture.dtype.char not in "BH?")
    deep = picture.palette is not None and picture.dtype != np.uint8
    plane.refuse("PNG", "a 16-bit look-up table", deep)
    if picture.dtype == np.uint16 and picture.length("S") > 1:
        require(*_DEEP_COLOUR)
    _density(picture)
    darker = "PNG has no premultiplied alpha, so translucent parts look darker"
    return [darker] if picture.premultiplied else []


def write(picture: Picture, path: Path, fill: Fill) -> None:
    """Write a PNG file."""
    pixels = np.empty(picture.shape, picture.dtype)
    record = fill(pixels)
    pixels = plane.as_plane(picture, pixels)
    info = PngInfo()
    if isinstance(picture.native, PngDetails):
        for chunk in picture.native.chunks:
            info.add(*chunk)
    info.add_text(RECORD_KEY, json.dumps(record))
    options: dict[str, Any] = {
        "pnginfo": info,
        "icc_profile": picture.icc,
        "exif": plane.exif_of(picture),
        "dpi": _density(picture),
    }
    if pixels.ndim == 2 or pixels.dtype != np.uint16:
        image = Image.fromarray(pixels)
        if picture.palette is not None:
            image.putpalette(picture.palette.tobytes())
        image.save(path, "PNG", **options)
        return
    # Pillow has no 16-bit colour and imagecodecs no metadata: each writes its part.
    encoded = require(*_DEEP_COLOUR).png_encode(pixels)
    Image.new("L", (1, 1)).save(buffer := io.BytesIO(), "PNG", **options)
    _, data_start = next((k, at) for k, at, _ in _walk(buffer) if k == b"IDAT")
    metadata = buffer.getvalue()[_HEADER_END : data_start - 8]
    path.write_bytes(encoded[:_HEADER_END] + metadata + encoded[_HEADER_END:])


def _density(picture: Picture) -> tuple[float, ...] | None:
    return plane.dots_per_inch(picture, "PNG", _INCHES_IN_A_METRE, _LARGEST)


def _decode(path: Path) -> NDArray[Any]:
    with path.open("rb") as file:
        (rows, columns), depth, kind = _header(file)
        samples = _SAMPLES_OF_COLOUR_TYPE[kind]
        # Pillow leaves the rows that the data does not reach black, without a word.
        if _inflated_size(file) < rows * (1 + (columns * samples * depth + 7) // 8):
            raise ValueError(f"it holds too little data for {rows}×{columns} pixels")
    with PngImageFile(path) as image:
        keyed = kind != _INDEXED and depth > 1 and "transparency" in image.info
        if depth == 16 and (samples > 1 or keyed):
            return np.asarray(require(*_DEEP_COLOUR).png_decode(path.read_bytes()))
        return np.array(image.convert(image.mode + "A") if keyed else image)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], int, int]:
    """Return the plane's shape, the bit depth and the colour type."""
    file.seek(len(_SIGNATURE) + 8)
    columns, rows, depth, kind = struct.unpack(">IIBB", file.read(10))
    return (rows, columns), depth, kind


def _walk(file: IO[bytes]) -> Iterator[tuple[bytes, int, int]]:
    """Yield the type, offset and length of each chunk's content."""
    offset, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        file.seek(offset)
        if len(head := file.read(8)) < 8:
            raise ValueError("it ends before its last chunk")
        length, kind = struct.unpack(">I4s", head)
        yield kind, offset + 8, length
        offset += length + 12


def _chunks(file: IO[bytes], kinds: tuple[bytes, ...]) -> Iterator[tuple[bytes, bytes]]:
    for kind, _, length in _walk(file):
        if kind in kinds:
            yield kind, file.read(length)


def _inflated_size(file: IO[bytes]) -> int:
    inflater, size = zlib.decompressobj(), 0
    for _, data in _chunks(file, (b"IDAT",)):
        while data and not inflater.eof:
            size += len(inflater.decompress(data, _INFLATE_BYTES))
            data = inflater.unconsumed_tail
    return size + len(inflater.flush())


def _palette(chunks: dict[bytes, bytes]) -> NDArray[np.uint8]:
    colours = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
    if b"tRNS" not in chunks:
        return colours
    opacity = chunks[b"tRNS"].ljust(len(colours), b"\xff")[: len(colours)]
    return np.column_stack([colours, np.frombuffer(opacity, np.uint8)])


PNG = Format("PNG", (".png",), starts_with(_SIGNATURE), read, Writer(check, write))
