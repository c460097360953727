"""A piece of a plane on the solver's scale, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.compression import Compression
from napari_qwp.pipeline.planes.intensity import LIMIT, Scale
from napari_qwp.pipeline.planes.photons import Photons
from napari_qwp.pipeline.planes.scene import Piece

# What lies within a hole's radius and this margin of a pixel is near it.
MARGIN = 4


@dataclass(frozen=True)
class Scaled:
    """A piece that is bent by its curve, if it has one, and stretched to 0 to 255."""

    piece: Piece
    # The piece's values with those taken from the guide, and where either kind is.
    values: NDArray[Any]
    anchored: Mask
    # The values that the scale is fitted to.
    sample: NDArray[Any]
    curve: Photons | Compression | None

    @cached_property
    def scale(self) -> Scale:
        """The linear map that follows the curve."""
        return Scale.of(self.curve.apply(self.sample) if self.curve else self.sample)

    @cached_property
    def plane(self) -> Floats:
        """The piece as the solver takes it, with zero where it is not anchored."""
        values = self.values
        if self.curve:
            values = self.curve.apply(np.where(self.anchored, values, 0))
        return self.scale.apply(values, self.anchored)

    @property
    def noise(self) -> float:
        """The deviation of the noise to remove, on the solver's scale."""
        member = self.piece.member
        return self.scale.deviation(1 if member.photons else member.sigma)

    def denoised(self, estimate: Floats) -> "Scaled":
        """Return the piece with an estimate in place of its noisy values."""
        member = replace(self.piece.member, sigma=0.0, photons=None)
        piece = Piece(member, estimate, self.piece.missing)
        return Scaled(piece, estimate, self.anchored, estimate[self.anchored], None)

    def undo(self, solved: Floats, radius: int, borrowed: bool) -> Floats:
        """Return a solved plane in the user's units.

        It stays in the range of the sample, unless it has borrowed from other planes.
        """
        if isinstance(self.curve, Compression) and not borrowed:
            solved = np.maximum(solved, self._darkest_near(radius))
        estimate, piece = self.scale.undo(solved), self.piece
        exact = ~piece.missing
        if self.noise:
            # A known pixel that is too bright for the solver's scale is no noise.
            exact &= abs(self.plane) >= LIMIT
        if self.curve:
            estimate = self.curve.undo(estimate)
        if isinstance(self.curve, Photons):
            noisy = ~piece.missing & ~exact
            estimate = self.curve.restore_brightness(estimate, piece.values, noisy)
        if not borrowed:
            estimate = estimate.clip(float(self.sample.min()), float(self.sample.max()))
        return np.where(exact, piece.values, estimate)

    def _darkest_near(self, radius: int) -> Floats:
        """Return the darkest known place nearby; by a peak, a fill dips under it."""
        # Means of a few pixels, or the limit would be the deepest dip of the noise.
        shares = ndimage.uniform_filter(self.anchored.astype(np.float32), 3)
        means = ndimage.uniform_filter(self.plane, 3) / shares.clip(0.1)
        darkest = ndimage.minimum_filter(
            np.where(self.anchored, means, np.inf), 2 * (radius + MARGIN) + 1
        )
        return np.where(darkest < np.inf, darkest, -np.inf)
