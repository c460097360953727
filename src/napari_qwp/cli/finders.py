"""The defect finders as flags."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from napari_qwp import defects
from napari_qwp.spelling import flag, number_or_word

# For each kind of defect, the keywords of its finder.
Searches = dict[str, dict[str, Any]]

_FINDERS: dict[str, Callable[..., Any]] = {
    "hot": defects.find_hot_pixels,
    "dead": defects.find_dead_pixels,
    "lines": defects.find_dropped_lines,
    "specks": defects.find_specks,
    "saturated": defects.find_saturated,
    "nan": defects.find_nan,
    "value": defects.find_value,
}
# Flag: the finders that take it, their keyword, and its meaning.
_OPTIONS = {
    "outlier_threshold": (
        ("hot", "dead"),
        "threshold",
        "How far a hot or dead pixel stands out, in units of the roughness around it.",
    ),
    "each_slice": (
        ("hot", "dead", "specks"),
        "each_slice",
        "Look for hot pixels, dead pixels and specks in each slice alone, as for "
        "cosmic rays or the frames of a film.",
    ),
    "line_length": (("lines",), "min_length", "The shortest part of a line to mark."),
    "line_width": (("lines",), "max_width", "The most adjacent lines to mark."),
    "speck_polarity": (
        ("specks",),
        "polarity",
        "Whether dust and scratches are bright, dark or both.",
    ),
    "speck_threshold": (
        ("specks",),
        "threshold",
        "How far a speck stands out. Lower it towards 0.5 to mark fainter ones.",
    ),
    "saturation_level": (
        ("saturated",),
        "level",
        "The value from which a pixel is saturated. By default, it is detected.",
    ),
}


def add_finder_flags(parser: ArgumentParser) -> None:
    """Add a flag for each finder, and for each of their options."""
    group = parser.add_argument_group("defects to find and add to the mask")
    number: dict[str, Any] = {"type": number_or_word, "metavar": "N"}
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    for kind in _FINDERS:
        meaning = defects.DESCRIPTIONS[kind].replace("%", "%%")
        takes = number if kind == "value" else switch
        if kind == "value":  # argparse takes such a number for a flag.
            meaning += " Join a negative one with an exponent by =, as in =-3.4e38."
        group.add_argument(flag(f"find_{kind}"), help=meaning, **takes)
    for name, (kinds, keyword, meaning) in _OPTIONS.items():
        default = signature(_FINDERS[kinds[0]]).parameters[keyword].default
        takes = switch if default is False else number
        if isinstance(default, str):
            takes = number | {"metavar": "WORD"}
            meaning += f" Default: {default}."
        elif default:
            meaning += f" Default: {default:g}."
        group.add_argument(flag(name), help=meaning, **takes)


def searches_from(arguments: Namespace) -> Searches:
    """Return the checked searches that parsed flags ask for."""
    given = {
        name: value for name, value in vars(arguments).items() if value is not None
    }
    searches: Searches = {kind: {} for kind in _FINDERS if f"find_{kind}" in given}
    if "value" in searches:
        searches["value"]["value"] = given["find_value"]
    for name, (kinds, keyword, _) in _OPTIONS.items():
        if name not in given:
            continue
        if not searches.keys() & kinds:
            needed = " or ".join(flag(f"find_{kind}") for kind in kinds)
            raise ValueError(f"{flag(name)} needs {needed}")
        for kind in searches.keys() & kinds:
            searches[kind][keyword] = given[name]
    _try_out(searches)
    return searches


def _try_out(searches: Searches) -> None:
    """Have the finders check their options now, and not once for every file."""
    for kind, keywords in searches.items():
        try:
            find({kind: keywords}, np.zeros((8, 8)), None)
        except (TypeError, ValueError) as error:
            names = {key: name for name, (to, key, _) in _OPTIONS.items() if kind in to}
            keyword, _, complaint = str(error).partition(" ")
            name = names.get(keyword, f"find_{keyword}")
            raise ValueError(f"{flag(name)} {complaint}") from error


def find(searches: Searches, image: Any, channel_axis: int | None) -> list[Any]:
    """Return the mask of each search."""
    return [
        _FINDERS[kind](image, channel_axis=channel_axis, **keywords)
        for kind, keywords in searches.items()
    ]
