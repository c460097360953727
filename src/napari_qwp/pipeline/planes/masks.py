"""From the mask that a user gives to the pixels that are filled."""

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.base.arguments import as_image, as_mask
from napari_qwp.base.axes import Axes
from napari_qwp.base.types import Mask
from napari_qwp.settings import Settings


def filled_pixels(
    image: Any, mask: Any = None, *, channel_axis: int | None = None, grow: int = 0
) -> Any:
    """Return which pixels `inpaint` fills.

    Parameters
    ----------
    image, mask, channel_axis, grow
        As for `inpaint`.

    Returns
    -------
    array of bool
        Of the image's shape, and lazy if the image is: the mask, grown, with every
        NaN and infinity.
    """
    settings, image = Settings(channel_axis=channel_axis, grow=grow), as_image(image)
    axes = Axes.of(image.shape, settings.channel_axis)
    marked = as_mask(mask, axes, lazy=isinstance(image, da.Array))
    if isinstance(image, da.Array):
        marked = lazy_mask(marked, image.chunks)
        if settings.grow:
            depth = {a: min(settings.grow, image.shape[a]) for a in axes.plane}
            marked = marked.map_overlap(
                _grow, depth, "none", dtype=bool, plane=axes.plane, by=settings.grow
            )
        marked = da.broadcast_to(marked, image.shape).rechunk(image.chunks)
    else:
        marked = _grow(marked, axes.plane, settings.grow)
        marked = np.broadcast_to(marked, image.shape)
    return marked | ~np.isfinite(image) if image.dtype.kind == "f" else marked.copy()


def lazy_mask(mask: Any, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    """Return a mask as booleans in these chunks, keeping its axes of length 1."""
    own = tuple(
        sizes if length > 1 else (length,)
        for length, sizes in zip(mask.shape, chunks, strict=True)
    )
    if not isinstance(mask, da.Array):
        if mask.size and not any(mask.strides):
            # One value, broadcast: in a graph it would be spelt out in full.
            mask = da.full(mask.shape, bool(mask.flat[0]), chunks=own)
        else:
            mask = da.from_array(mask, own, name=False)
    marked: da.Array = mask.rechunk(own).astype(bool)
    return marked


def grow_plane(marked: Mask, by: int) -> Mask:
    """Mark every pixel within a distance of a marked one."""
    if not by or not marked.any():
        return marked
    rows, columns = (np.flatnonzero(marked.any(axis)) for axis in (1, 0))
    near = tuple(slice(max(i[0] - by, 0), i[-1] + by + 1) for i in (rows, columns))
    grown = np.zeros(marked.shape, bool)
    grown[near] = ndimage.distance_transform_edt(~marked[near]) <= by
    return grown


def _grow(mask: NDArray[Any], plane: tuple[int, int], by: int) -> Mask:
    grown = np.array(mask, bool)
    if by:
        planes = np.moveaxis(grown, plane, (-2, -1))
        for index in np.ndindex(planes.shape[:-2]):
            planes[index] = grow_plane(planes[index], by)
    return grown
