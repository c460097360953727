"""Libraries that are installed only on request."""

from importlib import import_module
from typing import Any

_EXTRA_OF = {
    "czifile": "microscopes",
    "distributed": "cluster",
    "imagecodecs": "codecs",
    "liffile": "microscopes",
    "nd2": "microscopes",
    "roifile": "microscopes",
    "yaozarrs": "zarr",
    "zarr": "zarr",
}


def require(module: str, purpose: str) -> Any:
    """Import an optional library, or raise an ImportError that names its extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {module}: pip install "napari-qwp[{_EXTRA_OF[module]}]"'
        ) from error
