"""The piece of a plane that the solver sees: a region, its context and any padding."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape, overlap, widen, within
from napari_qwp.solver.shrinker import working_length

# Context beyond this and a hole's radius adds nothing.
CONTEXT = 24
# The most context that is read around a region.
REACH = 112
# The transform is periodic; a mirror this wide keeps the jump away from the edge.
MIRROR = 8


@dataclass(frozen=True)
class Frame:
    """A box to work in, and the part of it that holds data."""

    outer: Box
    inner: Box

    @classmethod
    def around(
        cls, box: Box, available: Box, context: int, mirror: int, depth: int
    ) -> "Frame":
        """Fit a frame that suits the transform, mirroring what is not available."""
        least = overlap(widen(box, context), widen(available, mirror))
        sides = []
        for side, length in zip(least, box_shape(least), strict=True):
            working = working_length(length, depth)
            start = side.start - (working - length) // 2
            sides.append(slice(start, start + working))
        return cls.over(tuple(sides), available)

    @classmethod
    def over(cls, outer: Box, available: Box) -> "Frame":
        """Return the frame of exactly this box."""
        return cls(outer, overlap(outer, available))

    def pad(self, inner: NDArray[Any]) -> NDArray[Any]:
        """Mirror planes that cover the inner box out to the whole frame."""
        if self.inner == self.outer:
            return inner
        widths = [
            (a.start - b.start, b.stop - a.stop)
            for a, b in zip(self.inner, self.outer, strict=True)
        ]
        return np.pad(inner, [(0, 0), *widths], mode="symmetric")

    def crop(self, planes: NDArray[Any]) -> NDArray[Any]:
        """Undo `pad`."""
        return planes[:, *within(self.inner, self.outer)]
