"""Between the pictures that files hold and the layers that show them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Layer

from napari_qwp.files import formats
from napari_qwp.files.picture import Picture
from napari_qwp.files.units import steps_of
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Array


def read(path: Path, *, as_stored: bool = False) -> Picture:
    """Open a file, with its palette looked up if it holds colours."""
    picture = formats.read(path, as_stored=as_stored)
    return picture if formats.holds_intensities(picture) else picture.in_colours()


def with_channels(picture: Picture, channels: Mapping[int, da.Array]) -> da.Array:
    """Return a file's pixels, with these arrays in place of some of its layers'."""
    split, spatial, colour = axis_roles(picture)
    order = split + spatial + colour
    pixels = only_axes(picture.pixels, order)
    old = list(pixels) if split else [pixels]
    forms = {(part.shape, part.dtype) for part in (*old, *channels.values())}
    if len(forms) > 1 or max(channels) >= len(old):
        raise ValueError("the layers no longer fit their file")
    new = [channels.get(place, part) for place, part in enumerate(old)]
    pixels = (da.stack(new) if split else new[0]).transpose(np.argsort(order).tolist())
    restored: da.Array = pixels.reshape(picture.shape)
    return restored


def axis_roles(picture: Picture) -> tuple[list[int], list[int], list[int]]:
    """Return the axis to split into layers, the layers' axes, and that of colour."""
    axes = picture.axes
    long = [a for a, n in enumerate(picture.shape) if n > 1 or axes[a] in "YX"]
    is_rgb = picture.colour == "rgb" and picture.length("S") in (3, 4)
    colour = [axes.index("S")] if is_rgb else []
    split = [] if is_rgb else [axis for axis in long if axes[axis] in "CS"][:1]
    spatial = [axis for axis in long if axis not in split + colour]
    return split, sorted(spatial, key=lambda axis: "YX".find(axes[axis])), colour


def only_axes(array: Array, axes: list[int]) -> Any:
    """Put these axes in this order, and drop the others, which are of length 1."""
    others = [axis for axis in range(array.ndim) if axis not in axes]
    return array.transpose(*others, *axes)[(0,) * len(others)]


def picture_of(layers: list[Layer], names: list[str]) -> Picture:
    """Describe layers by their own axis labels, scale and units."""
    first = layers[0]
    parts = [arrays.lazy(arrays.full_resolution(layer)) for layer in layers]
    labels = [str(label).upper() for label in first.axis_labels[:-2]]
    known = [name in ("T", "Z") and labels.count(name) == 1 for name in labels]
    axes = "".join(n if ok else "Q" for n, ok in zip(labels, known, strict=True)) + "YX"
    sizes = zip(axes, first.scale, first.units, strict=True)
    steps = steps_of(**{a: (size, unit) for a, size, unit in sizes if a != "Q"})
    if len(parts) > 1:
        return Picture(
            pixels=da.stack(parts),
            axes="C" + axes,
            steps=steps,
            channel_names=tuple(names),
        )
    return Picture(
        pixels=parts[0],
        axes=axes + "S" * first.rgb,
        steps=steps,
        colour="rgb" if first.rgb else "grey",
        alpha=first.rgb and parts[0].shape[-1] == 4,
    )
