"""The pixels of an image that the shapes of a Shapes layer cover on screen."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Shapes
from skimage.measure import points_in_poly

from napari_qwp.base.boxes import Box, box_shape, overlap, whole, within
from napari_qwp.base.types import Floats, Mask
from napari_qwp.plugin.layers.geometry import Matrix, View, data_to_screen, sub_matrix


@dataclass(frozen=True)
class _Outline:
    """A shape in the plane's own coordinates, and the slice that it is drawn on."""

    kind: str
    points: Floats
    width: float
    index: dict[int, int]


@dataclass(frozen=True)
class Outlines:
    """Closed shapes mark their inside, and lines and paths their width.

    napari's own `to_labels` heeds neither the layer's transform nor that width.
    """

    view: View
    shape: tuple[int, ...]
    to_shapes: Matrix
    outlines: list[_Outline]

    @classmethod
    def of(cls, viewer: ViewerModel, image: Image, shapes: Shapes) -> "Outlines":
        """Copy a layer's shapes, or raise a ValueError if they are in another plane."""
        view, shared = View.of(viewer, image), min(image.ndim, shapes.ndim)
        plane = [axis - image.ndim for axis in view.plane]
        if min(plane) < -shared:
            raise ValueError("The shapes lie in another plane. Roll the axes back.")
        of_image, of_shapes = (
            sub_matrix(data_to_screen(viewer, layer), range(layer.ndim)[-shared:])
            for layer in (image, shapes)
        )
        across = [axis for axis in view.across if axis - image.ndim >= -shared]
        to_image, outlines = np.linalg.solve(of_image, of_shapes), []
        for points, kind, width in zip(
            shapes.data, shapes.shape_type, shapes.edge_width, strict=True
        ):
            placed = points[:, -shared:] @ to_image[:-1, :-1].T + to_image[:-1, -1]
            slices = np.round(placed[:, [axis - image.ndim for axis in across]])
            if np.ptp(slices, axis=0).any():
                raise ValueError("A shape lies in another plane. Roll the axes back.")
            index = dict(zip(across, slices[0].astype(int).tolist(), strict=True))
            outlines.append(
                _Outline(kind, points[:, plane].astype(float), width, index)
            )
        in_shared = [axis + shared for axis in plane]
        to_shapes = np.linalg.solve(
            sub_matrix(of_shapes, in_shared), sub_matrix(of_image, in_shared)
        )
        kept = (*across, *view.plane)
        shape = tuple(n if axis in kept else 1 for axis, n in enumerate(view.shape))
        return cls(view, shape, to_shapes, outlines)

    def draw(self, window: Box) -> Mask:
        """Return the marks in a window."""
        marks = np.zeros(box_shape(window), bool)
        # However thin, a line must not pass between the centres of the pixels.
        hair = float(np.linalg.norm(self.to_shapes[:2, :2], 2)) / 2
        for outline in self.outlines:
            points, reach = outline.points, 0.0
            parts = [points]
            if outline.kind in ("line", "path"):
                parts = [points[i : i + 2] for i in range(len(points) - 1)]
                reach = max(outline.width / 2, hair)
            for part in parts:
                box = overlap(self._around(part, reach, outline.index), window)
                if min(box_shape(box)) > 0:
                    rows, cols = (box[axis] for axis in self.view.plane)
                    pixels = np.mgrid[rows, cols].reshape(2, -1).T
                    at = pixels @ self.to_shapes[:2, :2].T + self.to_shapes[:2, 2]
                    inside = _covers(outline.kind, part, reach, at)
                    size = [
                        n if a in self.view.plane else 1
                        for a, n in enumerate(box_shape(box))
                    ]
                    marks[within(box, window)] |= inside.reshape(size)
        return marks

    def _around(self, points: Floats, reach: float, index: dict[int, int]) -> Box:
        """Return a box of the image that holds these points and their surroundings."""
        sides = zip(points.min(axis=0) - reach, points.max(axis=0) + reach, strict=True)
        corners = np.linalg.solve(
            self.to_shapes, np.array(list(itertools.product(*sides, [1]))).T
        )
        box = list(whole(self.shape))
        for axis, at in zip(self.view.plane, corners[:2], strict=True):
            box[axis] = slice(math.floor(at.min()), math.ceil(at.max()) + 1)
        for axis, step in index.items():
            box[axis] = slice(step, step + 1)
        return tuple(box)


def _covers(kind: str, points: Floats, reach: float, at: Floats) -> Any:
    """Return which positions a closed shape, or one segment of a line, covers."""
    if reach:
        along, offset = points[1] - points[0], at - points[0]
        share = np.clip(offset @ along / (along @ along or 1), 0, 1)
        return np.hypot(*(offset - share[:, None] * along).T) <= reach
    if kind == "ellipse":
        radii = (points[[1, 3]] - points[0]) / 2
        return np.hypot(*((at - points.mean(axis=0)) @ np.linalg.pinv(radii)).T) <= 1
    return points_in_poly(at, points)
