"""The planes that may inform one another: the channels of neighbouring slices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

from numpy.typing import NDArray

from napari_qwp.pipeline.boxes import Box, box_shape, overlap
from napari_qwp.pipeline.guide import Guide
from napari_qwp.pipeline.noise import sampled_deviation
from napari_qwp.pipeline.source import Source
from napari_qwp.settings import Settings
from napari_qwp.solver.smooth import Mask

# Slices are filled this many at a time, with so many more on each side to look at.
GROUP, NEIGHBOURS = 8, 2


@dataclass(frozen=True)
class Member:
    """One plane of a scene."""

    source: Source
    guide: Guide
    position: int
    channel: int
    sigma: float
    # Where its fill goes; None for a plane that is only looked at.
    target: NDArray[Any] | None


@dataclass(frozen=True)
class Piece:
    """What one plane holds in a box."""

    member: Member
    values: NDArray[Any]
    missing: Mask

    def cut(self, box: Box) -> "Piece":
        """Return a part of the piece."""
        return replace(self, values=self.values[box], missing=self.missing[box])


def slice_groups(
    length: int, wanted: range, is_blank: Callable[[int], bool]
) -> Iterator[tuple[range, list[int]]]:
    """Yield the slices to fill together, then those and their real neighbours."""
    is_blank = cache(is_blank)
    for first in range(wanted.start, wanted.stop, GROUP):
        group = range(first, min(first + GROUP, wanted.stop))
        positions = list(group)
        for side in range(group.start - 1, -1, -1), range(group.stop, length):
            real = (position for position in side if not is_blank(position))
            positions += islice(real, NEIGHBOURS)
        yield group, sorted(positions)


def plane_sigma(source: Source, settings: Settings, check: Callable[[], None]) -> float:
    """Return the noise to remove from a plane."""
    if settings.sigma != "auto":
        return settings.sigma

    def read(box: Box) -> tuple[NDArray[Any], Mask]:
        check()
        return source.read(overlap(box, source.extent))

    return (
        0.0 if source.is_blank() else sampled_deviation(box_shape(source.extent), read)
    )


def is_noisy(scene: Sequence[Member]) -> bool:
    """Tell whether any plane that is to be filled is also to be denoised."""
    return any(member.sigma for member in scene if member.target is not None)
