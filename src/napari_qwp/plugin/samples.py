"""Damaged images with their masks, made from images that scikit-image ships."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data, draw

from napari_qwp.base.types import Mask
from napari_qwp.plugin.layers.style import mask_style
from napari_qwp.plugin.reader import LayerData

STACK_SLICES = 12
STACK_SIDE = 320


def photo() -> list[LayerData]:
    """Return a colour photo with white scratches, and their mask."""
    image = data.astronaut()
    mask = scratches(image.shape[:2], count=14, seed=4)
    image[mask] = 245
    return _layers("photo", image, mask, rgb=True)


def micrograph() -> list[LayerData]:
    """Return a stained tissue section with dust and dropped lines, and their mask."""
    image = data.immunohistochemistry()
    mask = dust(image.shape[:2], count=60, seed=1)
    mask[[97, 98, 240, 371, 372, 373]] = True
    image[mask] = 20
    return _layers("micrograph", image, mask, rgb=True)


def stack() -> list[LayerData]:
    """Return a time lapse of a drifting cell, and one mask of the sensor's dust."""
    cell = data.cell().astype(np.float32)
    frames = [
        cell[190 + 4 * t :, 220 - 3 * t :][:STACK_SIDE, :STACK_SIDE]
        for t in range(STACK_SLICES)
    ]
    image = np.random.default_rng(0).poisson(100 + 15 * np.stack(frames))
    mask = dust(image.shape[1:], count=40, seed=2)
    image[:, mask] //= 5
    return _layers("stack", image.astype(np.uint16), mask, axis_labels=("t", "y", "x"))


def scratches(shape: tuple[int, ...], *, count: int, seed: int) -> Mask:
    """Draw gently curved scratches, three to five pixels wide."""
    random = np.random.default_rng(seed)
    mask = np.zeros(shape, bool)
    for _ in range(count):
        start, end = random.uniform(0, shape, (2, 2))
        bend = (start + end) / 2 + random.normal(0, 40, 2)
        (r0, c0), (r1, c1), (r2, c2) = np.array([start, bend, end], int).tolist()
        line = np.zeros(shape, bool)
        line[draw.bezier_curve(r0, c0, r1, c1, r2, c2, 1, shape=shape)] = True
        mask |= ndimage.binary_dilation(line, iterations=int(random.integers(1, 3)))
    return mask


def dust(shape: tuple[int, ...], *, count: int, seed: int) -> Mask:
    """Scatter oval specks, four to twelve pixels across."""
    random = np.random.default_rng(seed)
    mask = np.zeros(shape, bool)
    for _ in range(count):
        (row, col), (high, wide) = random.uniform(0, shape, 2), random.uniform(2, 6, 2)
        turn = random.uniform(0, np.pi)
        mask[draw.ellipse(row, col, high, wide, shape=shape, rotation=turn)] = True
    return mask


def _layers(
    name: str, image: NDArray[Any], mask: Mask, **options: Any
) -> list[LayerData]:
    return [
        (image, {"name": name, **options}, "image"),
        (mask.astype(np.uint8), {"name": f"{name} mask", **mask_style()}, "labels"),
    ]
