"""Working around faults of napari 0.9's canvas.

Each remedy reaches below napari's public interface, and so does nothing if what it
looks for is no longer there.
"""

import weakref
from contextlib import suppress
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QOpenGLWidget  # type: ignore[attr-defined]

MIN_CANVAS_WIDTH = 100
# What a name that napari has dropped, or a window that has closed, can raise.
_GONE = (AttributeError, LookupError, RuntimeError, TypeError, ValueError)
_guarded: "weakref.WeakSet[Any]" = weakref.WeakSet()


def clear_brush(viewer: ViewerModel) -> None:
    """Remove the dark box that napari puts under the brush once a layer is added."""
    with suppress(*_GONE):
        viewer.canvas.overlays["_brush_circle"].box = False


def leave_room_to_paint(viewer: ViewerModel) -> None:
    """Keep some canvas, which napari gives up wholly to the docks in a small window."""
    with suppress(*_GONE):
        central = _central_widget(viewer)
        central.setMinimumWidth(max(central.minimumWidth(), MIN_CANVAS_WIDTH))


def guard_layer_removal(viewer: ViewerModel) -> None:
    """Make the canvas's OpenGL context current before any layer is removed.

    On removal napari sends its pending drawing commands to whichever context is
    current. That is usually the window's, and the next frame may then crash.
    """
    if viewer in _guarded:
        return
    _guarded.add(viewer)
    reference = weakref.ref(viewer)

    def make_current(event: object) -> None:
        # The viewer's layers can outlive it, and its window.
        with suppress(*_GONE):
            _native_canvas(reference()).makeCurrent()

    viewer.layers.events.removing.connect(make_current)


def release_old_grids(viewer: ViewerModel) -> None:
    """Free the megabytes that napari keeps each time that its grid changes shape."""
    with suppress(*_GONE):
        central = _native_canvas(viewer)._vispy_canvas.central_widget
        for grid in [child for child in central._widgets if child.parent is None]:
            central.remove_widget(grid)


def shorten_labels(viewer: ViewerModel, labels: dict[Layer, str]) -> None:
    """Draw these texts in place of the layers' names, which can be of any length."""
    with suppress(*_GONE):
        visuals = viewer.window._qt_viewer.canvas._layer_overlay_to_visual
        for layer, text in labels.items():
            visual = visuals[layer][layer.name_overlay]
            visual.node.text = text
            visual._on_position_change()


def _central_widget(viewer: ViewerModel) -> Any:
    return viewer.window.main_menu.window().centralWidget()


def _native_canvas(viewer: ViewerModel) -> Any:
    return _central_widget(viewer).findChild(QOpenGLWidget)
