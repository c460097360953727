"""Opening OME-Zarr images and plain zarr arrays."""

import base64
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from napari_qwp.files.errors import Unsupported, check_only_series, reading
from napari_qwp.files.extras import require
from napari_qwp.files.limits import MAX_LOADED_BYTES, in_blocks
from napari_qwp.files.picture import Picture, parse_record
from napari_qwp.files.units import steps_of
from napari_qwp.record import RECORD_KEY

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
# Zarr has no standard place for a colour model or a profile.
COLOUR_KEY = f"{RECORD_KEY}_colour"
COLOUR_FORMAT = 1
_LETTER_OF_TYPE = {"time": "T", "channel": "C"}


@dataclass(frozen=True)
class ZarrDetails:
    """The store's arrays by path, finest first, and its attributes.

    A plain array has the path "".
    """

    path: Path
    arrays: dict[str, Any]
    attributes: dict[str, Any]


def is_store(path: Path, head: bytes = b"") -> bool:
    """Return whether a path is a zarr array or group."""
    return any((path / name).is_file() for name in METADATA_FILES)


def ome_part(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return OME-Zarr's attributes, which version 0.5 moved under one key."""
    part: dict[str, Any] = attributes.get("ome", attributes)
    return part


def validate(attributes: dict[str, Any]) -> Any:
    """Return the first multiscale image of OME-Zarr attributes, checked."""
    models = require("yaozarrs", "OME-Zarr")
    version = models.v05 if "ome" in attributes else models.v04
    # Display settings are often incomplete, and only copied.
    part = {k: v for k, v in ome_part(attributes).items() if k != "omero"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of what the standard only recommends.
            return version.Image.model_validate(part).multiscales[0]
    except ValidationError as error:
        first = error.errors()[0]
        raise Unsupported(
            "it is not OME-Zarr 0.4 or 0.5: "
            f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        ) from error


def read(path: Path, series: int | None = None) -> Picture:
    """Open a store's only image, or the one with this number."""
    node = require("zarr", "A zarr store").open(path.absolute(), mode="r")
    attributes = dict(node.attrs)
    if hasattr(node, "shape"):
        check_only_series(series)
        return _plain(ZarrDetails(path, {"": node}, attributes))
    if "multiscales" in ome_part(attributes):
        check_only_series(series)
        multiscale = validate(attributes)
        arrays = {level.path: node[level.path] for level in multiscale.datasets}
        return _multiscale(ZarrDetails(path, arrays, attributes), multiscale)
    members = sorted(p.name for p in path.iterdir() if is_store(p) and p.name != "OME")
    if series is not None and str(series) in members:
        return read(path / str(series))
    if len(members) == 1 and series is None:
        return read(path / members[0]).noting(f"its only member, {members[0]}, is used")
    inside = f"; name one inside it, such as {path / members[0]}" if members else ""
    raise Unsupported(f"it is a zarr group and not an image{inside}")


class _Source:
    """A zarr array whose errors name its store, in this computer's byte order."""

    def __init__(self, path: Path, array: Any) -> None:
        self._path, self._array = path, array
        self.shape, self.ndim = array.shape, array.ndim
        self.dtype = array.dtype.newbyteorder("=")

    def __getitem__(self, where: Any) -> NDArray[Any]:
        with reading(self._path):
            # zarr reads a store that is gone, or that a worker cannot see, as blank.
            self._path.stat()
            return np.asarray(self._array[where], self.dtype)


def write_unit(array: Any) -> tuple[int, ...]:
    """Return the array's shard if one can be held in memory, or else its chunk."""
    unit = array.shards or array.chunks
    small = np.prod(unit) * array.dtype.itemsize <= MAX_LOADED_BYTES
    return tuple(unit if small else array.chunks)


def _picture(details: ZarrDetails, axes: str) -> Picture:
    finest = next(iter(details.arrays.values()))
    if len(axes) != finest.ndim:
        raise ValueError(f"it names {len(axes)} axes for the shape {finest.shape}")
    picture = Picture(
        pixels=in_blocks(_Source(details.path.absolute(), finest), write_unit(finest)),
        axes=axes,
        record=parse_record(details.attributes.get(RECORD_KEY)),
        native=details,
    )
    colour = details.attributes.get(COLOUR_KEY, {})
    if colour.get("format") != COLOUR_FORMAT:
        return picture
    return replace(
        picture,
        axes=axes.replace("C", "S") if colour["samples"] else axes,
        colour=colour["model"],
        alpha=colour["alpha"],
        icc=base64.b64decode(colour["icc"]) or None,
    )


def _plain(details: ZarrDetails) -> Picture:
    array = details.arrays[""]
    names = getattr(array.metadata, "dimension_names", None)
    names = names or details.attributes.get("_ARRAY_DIMENSIONS")
    if names or array.ndim < 3 or array.shape[-1] not in (3, 4):
        return _picture(details, _letters(names or [None] * array.ndim))
    return _picture(details, "Q" * (array.ndim - 3) + "YXS").noting(
        f"its axes have no names; the last, of length {array.shape[-1]}, is taken "
        "as colour",
        colour="rgb",
        alpha=array.shape[-1] == 4,
    )


def _multiscale(details: ZarrDetails, multiscale: Any) -> Picture:
    axes = _letters([_LETTER_OF_TYPE.get(a.type, a.name) for a in multiscale.axes])
    transforms = [
        *multiscale.datasets[0].coordinateTransformations,
        *(multiscale.coordinateTransformations or ()),
    ]
    scale = np.prod([one.scale for one in transforms if one.type == "scale"], axis=0)
    sizes = zip(axes, scale, multiscale.axes, strict=True)
    channels = (ome_part(details.attributes).get("omero") or {}).get("channels", ())
    names = tuple(str(channel.get("label") or "") for channel in channels)
    picture = _picture(details, axes)
    return replace(
        picture,
        steps=steps_of(**{letter: (size, axis.unit) for letter, size, axis in sizes}),
        channel_names=names if any(names) and len(names) == picture.length("C") else (),
    )


def _letters(names: Sequence[str | None]) -> str:
    """Return a letter for each named axis; without y and x, the last two are those."""
    known = {letter.lower(): letter for letter in "TCZYX"} | {"time": "T"}
    known |= dict.fromkeys(("channel", "channels", "band", "rgb"), "C")
    letters = "".join(known.get(str(name).lower(), "Q") for name in names)
    if letters.count("Y") == letters.count("X") == 1:
        return letters
    spare = list("YX")
    backwards = (
        letter if letter == "C" else spare.pop() if spare else letter.strip("YX") or "Q"
        for letter in reversed(letters)
    )
    return "".join(backwards)[::-1]
