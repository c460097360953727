"""The settings as command-line flags, derived from their one definition."""

from argparse import ArgumentParser, Namespace
from dataclasses import Field, fields
from typing import Any, Literal, get_args, get_origin

from napari_qwp.settings import Settings, Tuning, describe
from napari_qwp.spelling import flag, number_or_word, spell

# These two are resolved file by file, since a name such as "z" needs the metadata.
AXIS_HELP = {
    "channel_axis": " A number, a letter such as c, or none to fill each channel "
    "alone. By default, the file's metadata decides.",
    "stack_axis": " A number, or a letter such as t or z.",
}
_SETTINGS = [entry for entry in fields(Settings) if entry.name != "tuning"]


def add_setting_flags(parser: ArgumentParser) -> None:
    """Add a flag for each field of `Settings` and `Tuning`."""
    for title, entries in (
        ("settings", _SETTINGS),
        ("the paper's free parameters (chosen for you unless given)", fields(Tuning)),
    ):
        group = parser.add_argument_group(title)
        for entry in entries:
            group.add_argument(flag(entry.name), **_argument(entry))


def settings_from(arguments: Namespace) -> Settings:
    """Return the checked settings of parsed flags, without the two axes."""
    given = {
        name: value
        for name, value in vars(arguments).items()
        if value is not None and name not in AXIS_HELP
    }
    tuning = {e.name: given[e.name] for e in fields(Tuning) if e.name in given}
    return Settings(
        **{e.name: given[e.name] for e in _SETTINGS if e.name in given},
        tuning=Tuning(**tuning) if tuning else None,
    )


def _numbers_or_word(text: str) -> object:
    items = tuple(map(number_or_word, text.replace(",", " ").split()))
    return items[0] if len(items) == 1 and isinstance(items[0], str) else items


def _argument(entry: Field[Any]) -> dict[str, Any]:
    meaning = describe(entry.name).replace("%", "%%") + AXIS_HELP.get(entry.name, "")
    if entry.type is bool:
        return {"action": "store_true", "help": meaning}
    if entry.default is not None:
        meaning += f" Default: {spell(entry.default)}."
    if get_origin(entry.type) is Literal:
        return {"type": str.lower, "choices": get_args(entry.type), "help": meaning}
    if any(get_origin(option) is tuple for option in get_args(entry.type)):
        return {"type": _numbers_or_word, "metavar": "N,N", "help": meaning}
    metavar = "AXIS" if entry.name in AXIS_HELP else "N"
    return {"type": number_or_word, "metavar": metavar, "help": meaning}
