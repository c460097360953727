"""The versioned record of a run, kept in layers, output files and saved settings."""

from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from napari_qwp.settings import Settings, Tuning

RECORD_KEY = "napari_qwp"
RECORD_FORMAT = 1
VERSION = version("napari-qwp")


def make_record(settings: Settings, **details: Any) -> dict[str, Any]:
    """Describe a run in values that JSON can hold.

    Parameters
    ----------
    settings : Settings
        The settings of the run.
    **details
        Further entries, such as the number of pixels filled.

    Returns
    -------
    dict
        ``format``, ``version``, ``settings`` and the details.
    """
    return {
        "format": RECORD_FORMAT,
        "version": VERSION,
        "settings": asdict(settings),
        **details,
    }


def read_settings(record: Mapping[str, Any]) -> Settings:
    """Return the settings that a record holds.

    Parameters
    ----------
    record : mapping
        What `make_record` returned, in this release or an earlier one.

    Returns
    -------
    Settings
        The checked settings.

    Raises
    ------
    ValueError
        If the record is damaged or of a format that this release does not know.
    """
    if record.get("format") != RECORD_FORMAT:
        raise ValueError(
            f"the record has format {record.get('format')!r}, and napari-qwp "
            f"{VERSION} reads format {RECORD_FORMAT}"
        )
    try:
        values = dict(record["settings"])
        if values.get("tuning") is not None:
            values["tuning"] = Tuning(**values["tuning"])
        return Settings(**values)
    except (KeyError, TypeError) as error:
        raise ValueError(f"the record's settings are damaged: {error}") from error
