"""Masks of the pixels that a camera or a scanner got wrong.

Start at `finders.py`. `slices.py` hands the planes of any image to the rules in
`pixels.py`, `lines.py`, `values.py` and `specks/`, which measure in the units of
`levels.py`: grey levels, or counts where there are few.
"""

from napari_qwp.defects.finders import (
    DESCRIPTIONS,
    find_dead_pixels,
    find_defects,
    find_dropped_lines,
    find_hot_pixels,
    find_nan,
    find_saturated,
    find_value,
)
from napari_qwp.defects.specks.finder import (
    POLARITIES,
    SPECK_THRESHOLD,
    SPECK_THRESHOLD_RANGE,
    find_specks,
    score_specks,
)

__all__ = [
    "DESCRIPTIONS",
    "POLARITIES",
    "SPECK_THRESHOLD",
    "SPECK_THRESHOLD_RANGE",
    "find_dead_pixels",
    "find_defects",
    "find_dropped_lines",
    "find_hot_pixels",
    "find_nan",
    "find_saturated",
    "find_specks",
    "find_value",
    "score_specks",
]
