"""The settings that the widget remembers, in napari's store for plugins."""

import json
import logging
from typing import Any

from napari.settings import get_plugin_settings

from napari_qwp.record import make_record, read_settings
from napari_qwp.settings import Settings

_log = logging.getLogger(__name__)


def load() -> Settings:
    """Return the settings last used; the defaults if there are none to be read."""
    try:
        return read_settings(json.loads(_store().last_used))
    except (AttributeError, KeyError, ValueError, TypeError):
        return Settings()


def save(settings: Settings) -> None:
    """Remember settings. A store that cannot be written does not stop the work."""
    try:
        _store().last_used = json.dumps(make_record(settings))
    except (KeyError, OSError):
        _log.debug("the settings were not saved", exc_info=True)


def _store() -> Any:
    return get_plugin_settings("napari-qwp").widget
