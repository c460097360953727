"""Between the user's units and dtype and the solver's scale of 0 to 255."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.types import Floats, Mask
from napari_qwp.solver.recipe import SPAN

# This share at either end is left out of the span, so a few hot pixels do not set it.
TAIL = 0.005
# In a nearly empty field the objects are all in the tail. They span at most this many
# spans, not counting the very brightest and darkest pixels.
MAX_SPANS, OUTLIERS = 40, 3
# The solver raises values to the fourth power in float32, which this keeps finite.
LIMIT = 400 * SPAN


@dataclass(frozen=True)
class Scale:
    """A linear map that takes the bulk of a plane's values to 0 to 255."""

    # Both are halves, so that no difference of two finite floats overflows.
    half_black: float
    half_span: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, known: NDArray[Any]) -> "Scale":
        """Fit the scale to a plane's known values."""
        ordered = np.sort(known.astype(np.result_type(known, np.float32)))
        tail = int(TAIL * len(ordered))

        def half_span(skipped: int) -> float:
            return float(ordered[-1 - skipped]) / 2 - float(ordered[skipped]) / 2

        span = max(half_span(tail), half_span(min(tail, OUTLIERS)) / MAX_SPANS)
        ends = float(ordered[0]), float(ordered[-1])
        return cls(float(ordered[tail]) / 2, span or half_span(0), *ends)

    def apply(self, values: NDArray[Any], known: Mask) -> Floats:
        """Return a plane on the solver's scale, with zero where it is not known."""
        halves = np.where(known, values, 0).astype(np.float64) / 2
        with np.errstate(over="ignore"):
            scaled = (halves - self.half_black) / (self.half_span or 1) * SPAN
        return np.asarray(scaled.clip(*self._bounds()) * known, np.float32)

    def _bounds(self) -> tuple[float, float]:
        """Return limits that spare the fitted values and tame any far past them."""
        if not self.half_span:
            return 0, 0
        low, high = (
            (end / 2 - self.half_black) / self.half_span
            for end in (self.lowest, self.highest)
        )
        return max((low - 1) * SPAN, -LIMIT), min((high + 1) * SPAN, LIMIT)

    def undo(self, plane: Floats) -> Floats:
        """Return a plane in the user's units."""
        with np.errstate(over="ignore"):
            spans = plane.astype(np.float64) / SPAN
            return np.nan_to_num((spans * self.half_span + self.half_black) * 2)

    def deviation(self, sigma: float) -> float:
        """Return a noise deviation on the solver's scale."""
        return min(sigma / 2 / self.half_span * SPAN, LIMIT) if self.half_span else 0.0


def to_dtype(values: Floats, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Round and clip values to a dtype."""
    if dtype.kind == "f":
        largest = min(np.finfo(dtype).max, np.finfo(float).max, key=np.longdouble)
        return values.clip(-float(largest), float(largest)).astype(dtype)
    low, high = (
        (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    )
    # As a float, the largest 64-bit integer rounds up and out of range.
    top = float(high) if float(high) == high else np.nextafter(float(high), 0)
    return np.asarray(np.rint(values).clip(float(low), top), dtype)
