"""Opening napari with the widget in place."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import napari

PLUGIN, WIDGET, SAMPLE = "napari-qwp", "Inpaint", "photo"


def open_viewer(files: Sequence[str | PathLike[str]] = ()) -> None:
    """Open napari with the Inpaint widget, and return when its window is closed.

    Parameters
    ----------
    files : sequence of paths
        The images to open. With none, a sample is opened.
    """
    viewer = napari.Viewer()
    furnish(viewer, files)
    napari.run()


def furnish(viewer: Any, files: Sequence[str | PathLike[str]] = ()) -> Any:
    """Open files or a sample in a viewer, and dock the widget, which is returned."""
    if files:
        viewer.open([str(path) for path in files])
    else:
        viewer.open_sample(PLUGIN, SAMPLE)
    return viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)[1]
