"""The flags of ``run``. Those of the settings derive from their one definition."""

import re
from argparse import Action, ArgumentParser, Namespace
from dataclasses import Field, fields
from typing import Any, Literal, get_args, get_origin

from napari_qwp.cli.finders import add_finder_flags, searches_from
from napari_qwp.cli.instructions import Instructions
from napari_qwp.files.table import FORMATS
from napari_qwp.settings import Settings, Tuning, describe, whole_number
from napari_qwp.spelling import flag, number_or_word, spell

# These two are resolved file by file, since a name such as "z" needs the metadata.
AXIS_HELP = {
    "channel_axis": " A number, a letter such as c, or none to fill each channel "
    "alone. By default, the file's metadata decides.",
    "stack_axis": " A number, or a letter such as t or z.",
}
_SETTINGS = [entry for entry in fields(Settings) if entry.name != "tuning"]


class _Remember(Action):
    """Stores a flag's value as argparse does, and lists every one that is given."""

    def __call__(
        self,
        parser: ArgumentParser,
        namespace: Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        setattr(namespace, self.dest, values)
        namespace.given = (*namespace.given, (self.dest, values))


def add_run_flags(parser: ArgumentParser) -> None:
    """Add the arguments of ``run``."""
    parser.register("action", None, _Remember)
    parser.set_defaults(given=())
    parser.add_argument(
        "images",
        nargs="+",
        metavar="IMAGE",
        help="An image file, a zarr store, or a folder of them.",
    )
    add = parser.add_argument_group("files").add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="For one image, a file, whose suffix sets the format. Else a folder.",
    )
    add(
        "--mask",
        help="White, or non-zero, is filled. One file for all the images, or a "
        "folder in which NAME.* or NAME_mask.* belongs to the image NAME.",
    )
    add("--invert-mask", action="store_true", help="Fill what is black in the mask.")
    add(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=[kind.suffixes[0][1:] for kind in FORMATS if kind.writer],
        help="The format in an output folder. By default, that of each image, or "
        "PNG or OME-TIFF for one that is only read.",
    )
    add(
        "--overwrite",
        action="store_true",
        help="Replace existing outputs. An input is never replaced.",
    )
    add(
        "--series",
        type=int,
        metavar="N",
        help="Which image, from 0, of a file that holds several images or scenes.",
    )
    add(
        "--as-stored",
        action="store_true",
        help="Lay mask over image as they are stored, which is how napari shows them. "
        "By default each is first turned upright, as its EXIF orientation says.",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="Compute on this dask.distributed cluster, which must see the inputs.",
    )
    add_finder_flags(parser)
    for title, entries in (
        ("settings", _SETTINGS),
        ("the paper's free parameters (chosen for you unless given)", fields(Tuning)),
    ):
        group = parser.add_argument_group(title)
        for entry in entries:
            group.add_argument(flag(entry.name), **_argument(entry))


def instructions_from(arguments: Namespace) -> Instructions:
    """Return what the parsed flags ask for, checked."""
    if arguments.invert_mask and arguments.mask is None:
        raise ValueError("--invert-mask needs --mask")
    if arguments.scheduler is not None and arguments.workers is not None:
        raise ValueError(
            "--workers does not go with --scheduler: each task takes one of the "
            "threads that the cluster's workers were started with"
        )
    series, values = arguments.series, _values_of("find_value", arguments)
    for value in values:
        searches_from(Namespace(find_value=value))
    try:
        settings = _settings_from(arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(with_flags(str(error))) from error
    return Instructions(
        settings=settings,
        channel_axis=arguments.channel_axis,
        stack_axis=arguments.stack_axis,
        searches=searches_from(arguments),
        values=tuple(sorted(values)),
        invert_mask=arguments.invert_mask,
        series=None if series is None else whole_number("--series", series, 0),
        as_stored=arguments.as_stored,
        overwrite=arguments.overwrite,
    )


def refuse_repeats(arguments: Namespace) -> None:
    """Refuse a flag that is given different values, unless they add up."""
    for name in dict(arguments.given):
        if name != "find_value" and len(values := _values_of(name, arguments)) > 1:
            listed = " and ".join(map(spell, values))
            raise ValueError(
                f"{flag(name)} is given more than once, as {listed}; it takes one value"
            )


def idle_flags(arguments: Namespace, told: Instructions) -> list[str]:
    """Return a warning for each flag that the other flags leave without effect."""
    settings = told.settings
    needs = {
        "seed": ("--grain or --texture", settings.grain or settings.texture),
        "grow": ("--mask or a --find flag", arguments.mask or told.searches),
        "mu": ("--method m2", settings.method == "m2"),
    }
    return [
        f"{flag(name)} has no effect without {needed}"
        for name, (needed, met) in needs.items()
        if getattr(arguments, name) is not None and not met
    ]


def with_flags(message: str) -> str:
    """Return a message of the library, with its keywords spelt as flags."""
    names = "|".join(entry.name for entry in (*_SETTINGS, *fields(Tuning)))
    # A name that is a common word is a keyword only as the subject of a clause.
    keyword = rf"(?:^|(?<=: )|(?<=and )|\b(?=\w+_\w)|\b(?=\w+=))({names})\b(=?)"
    return re.sub(keyword, lambda found: flag(found[1]) + " " * len(found[2]), message)


def _values_of(name: str, arguments: Namespace) -> list[Any]:
    given = (value for dest, value in arguments.given if dest == name)
    return list({repr(value): value for value in given}.values())


def _settings_from(arguments: Namespace) -> Settings:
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
