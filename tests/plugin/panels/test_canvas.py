from qtpy.QtGui import QOpenGLContext


def test_a_layer_is_removed_in_the_context_of_the_canvas(viewer, user, scene):
    user.show()
    user.canvas.doneCurrent()
    current = []

    def note(event):
        current.append(QOpenGLContext.currentContext())

    viewer.layers.events.removing.connect(note, position="last")
    viewer.layers.remove(scene.mask)
    viewer.layers.events.removing.disconnect(note)
    assert current == [user.canvas.context()]


def test_comparing_again_leaves_no_old_grid(viewer, widget, user, scene):
    central = viewer.window._qt_viewer.canvas.central_widget
    for _ in range(2):
        user.inpaint()
        user.press(widget.views.side_by_side)
        user.press(widget.views.side_by_side)
    assert all(child.parent is central for child in central._widgets)


def test_a_small_window_keeps_some_canvas(widget, user, scene):
    user.show()
    window = widget.window()
    size = window.size()
    window.resize(500, 500)
    user.until(lambda: window.width() < size.width())
    width = user.canvas.width()
    window.resize(size)
    assert width > 50


def test_nothing_is_drawn_under_the_brush(viewer, widget):
    assert not viewer.canvas.overlays["_brush_circle"].box
