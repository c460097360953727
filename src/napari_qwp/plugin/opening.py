"""Opening files as the command line reads them: with their axes and channels."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.utils.notifications import show_info, show_warning

from napari_qwp.files import formats
from napari_qwp.files.masks import read_mask
from napari_qwp.files.picture import Picture
from napari_qwp.plugin import arrays, origins
from napari_qwp.plugin.geometry import MAX_SHOWN_PIXELS
from napari_qwp.plugin.masks import add_mask, is_mask_name
from napari_qwp.plugin.tasks import explain


def open_files(viewer: Any, files: Sequence[str]) -> None:
    """Add each file's layers. One named `*_mask` is the mask of the image before it."""
    last: tuple[Picture, Any] | None = None
    for file in files:
        path = Path(file)
        stem, suffix = formats.split_name(path)
        try:
            if last is not None and suffix and is_mask_name(stem):
                _add_mask(viewer, path, stem, *last)
                continue
            last = None
            if suffix and "://" not in file:
                last = _add_picture(viewer, path, stem)
            if last is None:
                viewer.open(file)
        except Exception as error:
            # The other files, and the window, are still of use.
            named = str(path) in str(error)
            show_warning(str(error) if named else f"{file}: {explain(error)}")


def read(path: Path, *, as_stored: bool = False) -> Picture:
    """Open a file, with its palette looked up if it holds colours."""
    picture = formats.read(path, as_stored=as_stored)
    return picture if formats.holds_intensities(picture) else picture.in_colours()


def with_channels(picture: Picture, channels: Mapping[int, da.Array]) -> da.Array:
    """Return a file's pixels, with these arrays in place of some of its layers'."""
    split, spatial, colour = _roles(picture)
    order = split + spatial + colour
    pixels = _only(picture.pixels, order)
    old = list(pixels) if split else [pixels]
    forms = {(part.shape, part.dtype) for part in (*old, *channels.values())}
    if len(forms) > 1 or max(channels) >= len(old):
        raise ValueError("the layers no longer fit their file")
    new = [channels.get(place, part) for place, part in enumerate(old)]
    pixels = (da.stack(new) if split else new[0]).transpose(np.argsort(order).tolist())
    restored: da.Array = pixels.reshape(picture.shape)
    return restored


def _add_picture(viewer: Any, path: Path, name: str) -> tuple[Picture, Any] | None:
    """Add a layer for each channel; but leave a giant plane to a reader of pyramids."""
    picture = read(path)
    if picture.length("Y") * picture.length("X") > MAX_SHOWN_PIXELS:
        return None
    split, spatial, colour = _roles(picture)
    data = _only(picture.pixels, split + spatial + colour)
    if arrays.fits_in_memory(data):
        data = arrays.read(data)
    letters = tuple(
        picture.axes[axis].lower() if picture.axes[axis] in "TZCYX" else str(number)
        for number, axis in enumerate(spatial, -len(spatial))
    )
    options: dict[str, Any] = {
        "name": name,
        "rgb": bool(colour),
        "axis_labels": letters,
    }
    if split:
        names, count = picture.channel_names, len(data)
        endings = names if len(names) == count else range(1, count + 1)
        options |= {"channel_axis": 0, "name": [f"{name} {end}" for end in endings]}
    added = viewer.add_image(data, **options)
    layers = added if split else [added]
    for channel, layer in enumerate(layers):
        origins.note_path(layer, path, channel)
    return picture, layers[0]


def _add_mask(viewer: Any, path: Path, name: str, picture: Picture, image: Any) -> None:
    file = read_mask(path)
    plane = picture.axes.index("Y"), picture.axes.index("X")
    marked, guesses = file.over(picture, plane)
    split, spatial, colour = _roles(picture)
    marked = _only(marked.any(axis=(*split, *colour), keepdims=True), spatial)
    mask = add_mask(viewer, image, marked.astype(np.uint8))
    mask.name = name
    origins.note_path(mask, path)
    for note in (*file.notes, *guesses):
        show_info(f"{path.name}: {note}")


def _roles(picture: Picture) -> tuple[list[int], list[int], list[int]]:
    """Return the axis to split into layers, the layers' axes, and that of colour."""
    axes = picture.axes
    long = [a for a, n in enumerate(picture.shape) if n > 1 or axes[a] in "YX"]
    is_rgb = picture.colour == "rgb" and picture.length("S") in (3, 4)
    colour = [axes.index("S")] if is_rgb else []
    split = [] if is_rgb else [axis for axis in long if axes[axis] in "CS"][:1]
    spatial = [axis for axis in long if axis not in split + colour]
    return split, sorted(spatial, key=lambda axis: "YX".find(axes[axis])), colour


def _only(array: Any, axes: list[int]) -> Any:
    """Put these axes in this order, and drop the others, which are of length 1."""
    others = [axis for axis in range(array.ndim) if axis not in axes]
    return array.transpose(*others, *axes)[(0,) * len(others)]
