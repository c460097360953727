"""Masks of the pixels that a camera or a scanner got wrong."""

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

__all__ = [
    "DESCRIPTIONS",
    "find_dead_pixels",
    "find_defects",
    "find_dropped_lines",
    "find_hot_pixels",
    "find_nan",
    "find_saturated",
    "find_value",
]
