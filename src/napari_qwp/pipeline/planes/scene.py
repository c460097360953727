"""The planes that may inform one another: the channels of neighbouring slices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape, overlap
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.guide import Guide
from napari_qwp.pipeline.planes.intensity import to_dtype
from napari_qwp.pipeline.planes.noise import Noise, measure_noise
from napari_qwp.pipeline.planes.photons import Photons
from napari_qwp.pipeline.planes.source import Source
from napari_qwp.settings import Settings


@dataclass(frozen=True)
class Member:
    """One plane of a scene."""

    source: Source
    guide: Guide
    position: int
    channel: int
    # The deviation of the noise to remove, or 0.
    sigma: float
    # Where its fill goes; None for a plane that is only looked at.
    target: NDArray[Any] | None
    # How that noise follows the brightness, if it does. `sigma` is then a typical one.
    photons: Photons | None = None


@dataclass(frozen=True)
class Piece:
    """What one plane holds in a box."""

    member: Member
    values: NDArray[Any]
    missing: Mask

    def cut(self, box: Box) -> "Piece":
        """Return a part of the piece."""
        return replace(self, values=self.values[box], missing=self.missing[box])

    def in_dtype(self, estimate: Floats) -> NDArray[Any]:
        """Round and clip an estimate to the piece's dtype."""
        new = to_dtype(estimate, self.values.dtype)
        if new.dtype.kind in "iu" and new.itemsize == 8:
            # A float cannot hold every 64-bit integer, and a constant must stay exact.
            for value in self.values[~self.missing][:1]:
                new[estimate == float(value)] = value
        return new


def plane_noise(source: Source, settings: Settings, check: Callable[[], None]) -> Noise:
    """Return the noise to remove from a plane."""
    if settings.sigma != "auto":
        return Noise(settings.sigma)

    def read(box: Box) -> tuple[NDArray[Any], Mask]:
        check()
        return source.read(overlap(box, source.extent))

    return (
        Noise(0.0)
        if source.is_blank()
        else measure_noise(box_shape(source.extent), read, check)
    )


def is_noisy(scene: Sequence[Member]) -> bool:
    """Tell whether any plane that is to be filled is also to be denoised."""
    return any(member.sigma for member in scene if member.target is not None)
