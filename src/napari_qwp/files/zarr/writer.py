"""Writing OME-Zarr images and plain zarr arrays."""

import base64
import copy
import shutil
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from napari_qwp.files.blocks import store
from napari_qwp.files.contract import Format, Writer
from napari_qwp.files.errors import Unsupported
from napari_qwp.files.extras import require
from napari_qwp.files.limits import in_blocks
from napari_qwp.files.picture import Fill, Picture, name_axes
from napari_qwp.files.stream import storage_chunks
from napari_qwp.files.zarr import reader
from napari_qwp.files.zarr.reader import ZarrDetails, ome_part, validate, write_unit
from napari_qwp.record import RECORD_KEY

# A new pyramid is halved until a viewer can show its coarsest level at once.
COARSEST_SIDE = 2048
_TYPE_OF_AXIS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_RGB = ("FF0000", "00FF00", "0000FF")


def check(picture: Picture, *, ome: bool = False) -> list[str]:
    """Refuse what OME-Zarr cannot hold, and say what it leaves out."""
    require("zarr", "A zarr store")
    if _keeps_layout(picture, ome):
        return []
    axes, notes = _ome_axes(picture)
    validate(_new_attributes(picture, axes, 1))
    if picture.orientation != 1:
        raise Unsupported("zarr has no orientation tag; leave out --as-stored")
    left_out = {
        "camera data (EXIF)": picture.exif,
        "look-up table": picture.palette,
        "mark of premultiplied alpha": picture.premultiplied or None,
    }
    return notes + [
        f"its {name} is not copied to zarr"
        for name, value in left_out.items()
        if value is not None
    ]


def write(picture: Picture, path: Path, fill: Fill, *, ome: bool = False) -> None:
    """Write a store laid out as the source is, or else as OME-Zarr 0.5."""
    zarr = require("zarr", "A zarr store")
    if _keeps_layout(picture, ome):
        root, levels = _like_source(zarr, picture.native, path)
        record = fill(levels[0])
    else:
        axes, _ = _ome_axes(picture)
        root, levels = _new_image(zarr, picture, axes, path)
        record = fill(_Transposed(levels[0], _ome_order(axes)))
    for finer, coarser in pairwise(levels):
        store(_reduced(finer, coarser.shape), coarser, unit=write_unit(coarser))
    root.attrs[RECORD_KEY] = record


class _Transposed:
    """A target whose axes are stored in another order."""

    def __init__(self, array: Any, order: list[int]) -> None:
        self._array, self._order = array, order

    def __setitem__(self, where: tuple[slice, ...], pixels: NDArray[Any]) -> None:
        stored = tuple(where[axis] for axis in self._order)
        self._array[stored] = pixels.transpose(self._order)


def _keeps_layout(picture: Picture, ome: bool) -> bool:
    native = picture.native
    return isinstance(native, ZarrDetails) and not (ome and "" in native.arrays)


def _like_source(zarr: Any, source: ZarrDetails, path: Path) -> tuple[Any, list[Any]]:
    attributes = copy.deepcopy(source.attributes)
    if "" in source.arrays:
        array = _array_like(zarr, source.arrays[""], path)
        return array, [array]
    # Further pyramids would still show the damage.
    multiscales = ome_part(attributes)["multiscales"]
    pixels = {
        level["path"].split("/")[0] for m in multiscales for level in m["datasets"]
    }
    del multiscales[1:]
    version = next(iter(source.arrays.values())).metadata.zarr_format
    root = zarr.create_group(path, zarr_format=version, attributes=attributes)
    for member in source.path.iterdir():  # Such as labels and tables.
        if member.name not in (*pixels, *reader.METADATA_FILES):
            copier: Any = shutil.copytree if member.is_dir() else shutil.copyfile
            copier(member, path / member.name)
    return root, [
        _array_like(zarr, array, path, name) for name, array in source.arrays.items()
    ]


def _array_like(zarr: Any, source: Any, path: Path, name: str | None = None) -> Any:
    metadata = source.metadata
    if metadata.zarr_format == 2:
        keys = {"name": "v2", "separator": metadata.dimension_separator}
        options = {"chunk_key_encoding": keys}
    else:
        options = {"dimension_names": metadata.dimension_names}
    sharded = write_unit(source) != source.chunks
    # Filters and serializers are left at their defaults, since some are lossy.
    return zarr.create_array(
        path,
        name=name,
        shape=source.shape,
        dtype=source.dtype,
        chunks=source.chunks,
        shards=source.shards if sharded else None,
        compressors=source.compressors if _lossless(source) else "auto",
        fill_value=source.fill_value,
        zarr_format=metadata.zarr_format,
        attributes=dict(source.attrs),
        **options,
    )


def _lossless(array: Any) -> bool:
    known = ("blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "crc32c")
    names = (type(codec).__name__.lower() for codec in array.compressors)
    return all(name.startswith(known) for name in names)


def _ome_axes(picture: Picture) -> tuple[str, list[str]]:
    """Return the letter among TCZYX that each of the axes takes, and any guess."""
    axes = picture.axes
    axes, notes = name_axes(axes if "C" in axes else axes.replace("S", "C"))
    if not set(axes) <= set(_TYPE_OF_AXIS) or len(set(axes)) < len(axes):
        raise Unsupported(
            f"OME-Zarr has the axes TCZYX and cannot hold {picture.axes}; write .tif"
        )
    return axes, notes


def _ome_order(axes: str) -> list[int]:
    return [axes.index(axis) for axis in _TYPE_OF_AXIS if axis in axes]


def _new_image(
    zarr: Any, picture: Picture, axes: str, path: Path
) -> tuple[Any, list[Any]]:
    order = _ome_order(axes)
    shapes = [[picture.shape[axis] for axis in order]]
    while max(shapes[-1][-2:]) > COARSEST_SIDE and min(shapes[-1][-2:]) > 1:
        shapes.append([*shapes[-1][:-2], *(-(-n // 2) for n in shapes[-1][-2:])])
    root = zarr.create_group(
        path, attributes=_new_attributes(picture, axes, len(shapes))
    )
    return root, [
        root.create_array(
            str(level),
            shape=shape,
            dtype=picture.dtype,
            chunks=storage_chunks(
                [1] * (len(shape) - 2) + [min(n, COARSEST_SIDE) for n in shape[-2:]],
                picture.dtype.itemsize,
            ),
            dimension_names=[axes[axis].lower() for axis in order],
        )
        for level, shape in enumerate(shapes)
    ]


def _new_attributes(picture: Picture, axes: str, levels: int) -> dict[str, Any]:
    letters = [axes[axis] for axis in _ome_order(axes)]
    described: list[dict[str, Any]] = []
    for letter in letters:
        described.append({"name": letter.lower(), "type": _TYPE_OF_AXIS[letter]})
        if letter in picture.steps and picture.steps[letter].unit:
            described[-1]["unit"] = picture.steps[letter].unit
    sizes = np.array([picture.steps.get(letter, (1.0,))[0] for letter in letters])
    datasets = []
    for level in range(levels):
        scale = sizes * [2**level if letter in "YX" else 1 for letter in letters]
        transforms = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": ((scale - sizes) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    ome = {"version": "0.5", "multiscales": [{"axes": described, "datasets": datasets}]}
    attributes: dict[str, Any] = {"ome": ome | _display(picture)}
    if picture.colour != "grey" or picture.alpha or picture.icc:
        attributes[reader.COLOUR_KEY] = {
            "format": reader.COLOUR_FORMAT,
            "model": picture.colour,
            "samples": "S" in picture.axes,
            "alpha": picture.alpha,
            "icc": base64.b64encode(picture.icc or b"").decode(),
        }
    return attributes


def _display(picture: Picture) -> dict[str, Any]:
    """Return the channels' names, with the colours and ranges that must go along."""
    names, colours = picture.channel_names, _RGB if picture.colour == "rgb" else ()
    if colours:
        names = ("red", "green", "blue", "alpha")[: 3 + picture.alpha]
    low, high = 0, 1
    if picture.dtype.kind in "iu":
        low, high = np.iinfo(picture.dtype).min, np.iinfo(picture.dtype).max
    window = {"min": low, "max": high, "start": low, "end": high}
    channels = [
        {"label": name, "color": (*colours[n:], "FFFFFF")[0], "window": window}
        for n, name in enumerate(names)
    ]
    return {"omero": {"channels": channels}} if channels else {}


def _reduced(finer: Any, shape: tuple[int, ...]) -> da.Array:
    """Return a pyramid's next level: means, or samples where the ratio is not whole."""
    pixels = in_blocks(finer, write_unit(finer))
    for axis, (old, new) in enumerate(zip(finer.shape, shape, strict=True)):
        factor, before = max(1, round(old / new)), (slice(None),) * axis
        if abs(old / factor - new) >= 1:
            pixels = pixels[(*before, np.arange(new) * old // new)]
        elif factor > 1:
            pixels = pixels[(*before, slice(new * factor))]
            side = max(1, pixels.chunksize[axis] // factor) * factor
            pixels = pixels.rechunk({axis: side})
            chunks = list(pixels.chunks)
            chunks[axis] = tuple(-(-n // factor) for n in chunks[axis])
            pixels = pixels.map_blocks(_means, axis, factor, chunks=chunks, dtype=float)
    if finer.dtype.kind != "f":
        pixels = pixels.round()
    reduced: da.Array = pixels.astype(finer.dtype)
    return reduced


def _means(block: NDArray[Any], axis: int, factor: int) -> NDArray[Any]:
    """Average runs of `factor` pixels along an axis; the last run may be shorter."""
    runs = np.moveaxis(block, axis, 0)
    sums = runs[::factor].astype(float)
    counts = np.ones((len(sums),) + (1,) * (block.ndim - 1))
    for offset in range(1, factor):
        part = runs[offset::factor]
        sums[: len(part)] += part
        counts[: len(part)] += 1
    return np.asarray(np.moveaxis(sums / counts, 0, axis))


def _format(name: str, suffix: str, *, ome: bool) -> Format:
    writer = Writer(partial(check, ome=ome), partial(write, ome=ome))
    return Format(name, (suffix,), reader.is_store, reader.read, writer)


PLAIN_ZARR = _format("zarr", ".zarr", ome=False)
OME_ZARR = _format("OME-Zarr", ".ome.zarr", ome=True)
