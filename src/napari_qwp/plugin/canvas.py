"""Working around two faults of napari 0.9's canvas."""

import weakref
from contextlib import suppress
from typing import Any

from qtpy.QtWidgets import QOpenGLWidget  # type: ignore[attr-defined]

_guarded: "weakref.WeakSet[Any]" = weakref.WeakSet()


def clear_brush(viewer: Any) -> None:
    """Remove the dark box that napari puts under the brush once a layer is added."""
    with suppress(KeyError):
        viewer.canvas.overlays["_brush_circle"].box = False


def guard_layer_removal(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before any layer is removed.

    On removal napari 0.9 sends its pending drawing commands to whichever context is
    current. That is usually the window's, and the next frame may then crash.
    """
    if viewer in _guarded or not hasattr(viewer, "window"):
        return
    _guarded.add(viewer)
    reference = weakref.ref(viewer)

    def make_current(event: object) -> None:
        # The viewer's layers can outlive it, and its window.
        with suppress(AttributeError, RuntimeError):
            window = reference().window.main_menu.window()  # type: ignore[union-attr]
            window.centralWidget().findChild(QOpenGLWidget).makeCurrent()

    viewer.layers.events.removing.connect(make_current)
