"""Opening files as the command line reads them: with their axes and channels."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.notifications import show_info, show_warning

from napari_qwp.files import formats
from napari_qwp.files.masks import read_mask
from napari_qwp.files.picture import Picture
from napari_qwp.plugin.layers import arrays, origins, pictures
from napari_qwp.plugin.layers.geometry import MAX_SHOWN_PIXELS
from napari_qwp.plugin.layers.masks import add_mask, is_mask_name
from napari_qwp.plugin.layers.pictures import axis_roles, only_axes
from napari_qwp.plugin.model.work import explain


def open_files(viewer: ViewerModel, files: Sequence[str]) -> None:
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


def _add_picture(
    viewer: ViewerModel, path: Path, name: str
) -> tuple[Picture, Any] | None:
    """Add a layer for each channel; but leave a giant plane to a reader of pyramids."""
    picture = pictures.read(path)
    if picture.length("Y") * picture.length("X") > MAX_SHOWN_PIXELS:
        return None
    split, spatial, colour = axis_roles(picture)
    data = only_axes(picture.pixels, split + spatial + colour)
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


def _add_mask(
    viewer: ViewerModel, path: Path, name: str, picture: Picture, image: Image
) -> None:
    file = read_mask(path)
    plane = picture.axes.index("Y"), picture.axes.index("X")
    marked, guesses = file.over(picture, plane)
    split, spatial, colour = axis_roles(picture)
    marked = only_axes(marked.any(axis=(*split, *colour), keepdims=True), spatial)
    mask = add_mask(viewer, image, marked.astype(np.uint8))
    mask.name = name
    origins.note_path(mask, path)
    for note in (*file.notes, *guesses):
        show_info(f"{path.name}: {note}")
