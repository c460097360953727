"""The metadata of ImageJ's TIFF files."""

import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.files.picture import Picture, Record, parse_record
from napari_qwp.files.units import steps_of
from napari_qwp.record import RECORD_KEY

# A line of the text that Image > Show Info displays.
_RECORD_LINE = re.compile(rf"^{RECORD_KEY} = (.*)\n?", re.MULTILINE)
# Keys that describe the layout, or that become fields of the picture.
_READ = {
    "ImageJ",
    "images",
    "channels",
    "slices",
    "frames",
    "hyperstack",
    "order",
    "mode",
    "loop",
}
_READ |= {
    "unit",
    "yunit",
    "zunit",
    "tunit",
    "spacing",
    "finterval",
    "min",
    "max",
    "Ranges",
}


def described(picture: Picture, metadata: dict[str, Any]) -> Picture:
    """Return the picture with the units, display and record of ImageJ's metadata."""
    unit = metadata.get("unit")
    sizes = {axis: step.size for axis, step in picture.steps.items()}
    units = {axis: step.unit for axis, step in picture.steps.items()}
    steps = steps_of(
        X=(sizes.get("X", 1), unit or units.get("X")),
        Y=(sizes.get("Y", 1), metadata.get("yunit", unit) or units.get("Y")),
        Z=(metadata.get("spacing", 1), metadata.get("zunit", unit)),
        T=(metadata.get("finterval"), metadata.get("tunit", "second")),
    )
    channels, labels = picture.length("C"), metadata.get("Labels")
    names = labels[:channels] if channels > 1 and isinstance(labels, list) else []
    # Labels name planes; they name the channels only if every slice repeats them.
    repeated = bool(names) and labels == names * (len(labels or ()) // channels)
    line = _RECORD_LINE.search(str(metadata.get("Info", "")))
    whole = picture.palette is not None and len(picture.palette) == 256
    tables: Any = [np.transpose(np.asarray(picture.palette))] if whole else []
    tables = list(np.reshape(metadata.get("LUTs", tables), (-1, 3, 256)))
    limits = metadata.get(
        "Ranges", [metadata[k] for k in ("min", "max") if k in metadata]
    )
    limits = [float(limit) for limit in limits if not isinstance(limit, str)]
    ranges = tuple(zip(limits[::2], limits[1::2], strict=False))
    read = {
        "Labels": repeated,
        "Info": not _RECORD_LINE.sub("", str(metadata.get("Info", ""))).strip(),
        "LUTs": len(tables) == channels and all(map(_is_one_colour, tables)),
    }
    colours = tuple(bytes(table[:, -1].tolist()).hex().upper() for table in tables)
    others = (key for key in metadata if key not in _READ and not read.get(key))
    return picture.holding(
        *(f"ImageJ's {key}" for key in others),
        channel_colours=colours if len(colours) == channels else (),
        channel_ranges=ranges if len(ranges) == channels else (),
        steps={axis: step for axis, step in steps.items() if axis in picture.axes},
        channel_names=tuple(names) if repeated else (),
        record=parse_record(line and line[1]),
    )


def _is_one_colour(table: NDArray[np.uint8]) -> bool:
    """Return whether a look-up table rises evenly from black."""
    return np.allclose(table, table[:, -1:] * np.linspace(0, 1, 256), atol=1)


def hyperstack_axes(picture: Picture) -> str | None:
    """Return the picture's axes as ImageJ has them, if it can have them."""
    axes = picture.axes.replace("I", "Z")
    fits = re.fullmatch("T?Z?C?YXS?", axes) and picture.dtype.char in "BHhf"
    return axes if fits and ("S" not in axes or picture.dtype.char == "B") else None


def with_record(metadata: dict[str, Any], record: Record) -> dict[str, Any]:
    """Return ImageJ's metadata, as tifffile writes it, with the record in its Info."""
    info = _RECORD_LINE.sub("", str(metadata.get("Info", ""))).rstrip("\n")
    line = f"{RECORD_KEY} = {json.dumps(record)}\n"
    written = {
        key: _escaped(value) if key.islower() and isinstance(value, str) else value
        for key, value in metadata.items()
        if key not in ("order", "rgb", "colormapped", "axes")
    }
    return written | {"Info": f"{info}\n{line}" if info else line}


def _escaped(text: str) -> str:
    return re.sub(r"[^\x20-\x7e]", lambda match: f"\\u{ord(match[0]):04X}", text)
