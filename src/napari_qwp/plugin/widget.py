"""The Inpaint dock widget, which lays out the panels and keeps them in step."""

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.utils.events import Event
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QFrame, QScrollArea

from napari_qwp.plugin.layers.events import (
    GEOMETRY_EVENTS,
    PAINT_EVENTS,
    Watch,
    events_of,
)
from napari_qwp.plugin.layers.results import raise_mask, uncover
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.work import explain
from napari_qwp.plugin.panels.canvas import clear_brush, guard_layer_removal
from napari_qwp.plugin.panels.controls import (
    Message,
    button,
    column,
    form,
    row,
    section,
    soon,
)
from napari_qwp.plugin.panels.defects import DefectsPanel
from napari_qwp.plugin.panels.inputs import InputsPanel
from napari_qwp.plugin.panels.progress import ProgressPanel
from napari_qwp.plugin.panels.results import ResultsPanel
from napari_qwp.plugin.panels.settings import SettingsPanel
from napari_qwp.plugin.panels.views import ViewsPanel
from napari_qwp.plugin.workers.live import Live
from napari_qwp.plugin.workers.runner import Runner
from napari_qwp.plugin.workers.thread import warm_kernels

DOCK_SIZE = (350, 700)
MARGIN = 6
DENOISING = "Removing noise also changes the pixels outside the mask."


class InpaintWidget(QScrollArea):
    """Paint over damage, fill it, and compare.

    Parameters
    ----------
    napari_viewer : napari.Viewer
        The viewer whose layers it works on.
    """

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # Through napari's proxy a layer has no identity, and cannot be a weak key.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._closed = False
        self._last_active = viewer.layers.selection.active
        warm_kernels()
        guard_layer_removal(viewer)
        clear_brush(viewer)
        self.repair = repair = Repair(viewer)
        self._choices, self._was_comparing = repair.choices, False
        self.runner, self.live = Runner(viewer), Live(viewer)
        self.inputs = InputsPanel(repair.choices, self._add_mask)
        self.settings = SettingsPanel()
        self.progress = ProgressPanel(self.runner)
        self.views = ViewsPanel(repair.choices)
        self.defects = DefectsPanel(repair.choices, self.runner)
        self.results = ResultsPanel(repair, self.settings.value, self.runner)
        self.inpaint = button(
            "Inpaint",
            "Fill what is painted, into a new layer.",
            lambda: self.runner.attempt(lambda: repair.inpaint(self.settings.value())),
        )
        self.live_fill = CheckBox(
            text="Live fill",
            tooltip="Fill each stroke as you paint, in a preview of the slice on "
            "screen. It uses the fast quality, and does not denoise.",
        )
        self.warning, self.hint = Message(), Message()
        self._lay_out()
        self._timer = soon(self, self._catch_up)
        self._list_watch = Watch(self._on_layers, with_event=True)
        self._viewer_watch = Watch(self._timer.start)
        self._layer_watch = Watch(self._timer.start)
        self._connect()
        self._on_choice()

    def sizeHint(self) -> QSize:
        """Ask for a laptop's dock."""
        return QSize(*DOCK_SIZE)

    def changeEvent(self, event: QEvent | None) -> None:
        """Shut down when the dock is closed: napari only takes the widget out of it."""
        orphaned = event is not None and event.type() == QEvent.Type.ParentChange
        if orphaned and self.parent() is None:
            self._shut_down()
        super().changeEvent(event)

    def _lay_out(self) -> None:
        self.inpaint.native.setStyleSheet("font-weight: bold; padding: 6px;")
        self.live_fill.max_width = self.live_fill.native.sizeHint().width() + 4 * MARGIN
        self._content = column(
            form(*self.inputs.rows, *self.settings.rows),
            self.warning,
            row(self.inpaint, self.live_fill),
            self.views.box,
            self.hint,
            self.progress.box,
        )
        self._content.margins = (MARGIN,) * 4
        layout = self._content.native.layout()
        for title, tooltip, box in (
            ("Find defects", "Mark a camera's faults automatically.", self.defects.box),
            ("Compare", "See how far to trust a fill.", self.results.compare_box),
            ("Export", "Save a result, or repeat the work.", self.results.export_box),
            ("Advanced", "The paper's free parameters.", self.settings.advanced),
        ):
            layout.addWidget(section(title, tooltip, box))
        layout.addStretch()
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setWidgetResizable(True)
        self.setWidget(self._content.native)

    def _connect(self) -> None:
        viewer = self._viewer
        for source in (self._choices, self.settings, self.runner):
            source.changed.connect(self._on_choice)
        self.live_fill.changed.connect(self._catch_up, max_args=0)
        self.live.failed.connect(self._on_live_failure)
        self.views.about_to_change.connect(self.live.pause)
        self.views.changed.connect(self._on_choice)
        self.repair.about_to_add.connect(self._make_room)
        self.repair.added.connect(
            lambda m: self.views.compare(m or self._was_comparing)
        )
        # Closing the window destroys the widget, after which Qt calls no method of it.
        self._on_destroyed = lambda: self._stop_working()
        self.destroyed.connect(self._on_destroyed)
        self._list_watch.follow(
            events_of([viewer.layers], "inserted", "removed", "reordered", "renamed")
        )
        self._viewer_watch.follow(
            events_of([viewer.dims], "point", "order", "ndisplay", "axis_labels")
            + events_of([viewer.layers.selection], "active")
        )

    def _stop_working(self) -> None:
        """Stop without touching a layer, since the canvas may be gone already."""
        self._closed, self._last_active = True, None
        self._list_watch.stop()
        self._viewer_watch.stop()
        self._layer_watch.stop()
        self.runner.cancel()
        self.live.pause()
        self.results.scores.stop()

    def _shut_down(self) -> None:
        if not self._closed:
            self.destroyed.disconnect(self._on_destroyed)
            self._stop_working()
            self.views.close()
            self.live.stop()
            self._choices.forget()
            # Under PySide6 its own connections would keep it alive for ever.
            self.deleteLater()

    def _on_layers(self, event: Event) -> None:
        if event.type == "removed" and not self.views.active:
            uncover(self._viewer, event.value)
        image = self._choices.image
        self._choices.follow_layers()
        if self._choices.image is not image and event.type == "inserted":
            self.progress.status.say("")
        self._on_choice()

    def _on_choice(self) -> None:
        if not self._closed:
            self._check()
            self._timer.start()

    def _check(self) -> None:
        """Enable what can be done and say why not, without touching a layer."""
        self.inputs.show()
        can_run = not self.runner.busy
        try:
            inputs, settings = self._choices.inputs(), self.settings.value()
            inputs.check(settings)
            self.hint.say(" ".join(inputs.notes(self._viewer, settings)))
        except (TypeError, ValueError) as error:
            self.hint.warn(explain(error))
            can_run = False
        if advice := self._choices.mask_advice():
            self.hint.warn(advice)
        self.warning.warn(DENOISING * (self.settings.noise.value != "keep"))
        self.inpaint.enabled = can_run
        self.results.enable(can_run=can_run)
        has_image = self._choices.image is not None
        self.defects.find.enabled = has_image and not self.runner.busy
        self.live_fill.enabled = has_image or self.live_fill.value

    def _catch_up(self) -> None:
        """Bring the layers in step too, which is safe only outside napari's events."""
        if self._closed:
            return
        mask, sources = self._choices.mask, self._choices.sources()
        self._layer_watch.follow(
            events_of([mask, *sources], *GEOMETRY_EVENTS)
            + events_of([mask], *PAINT_EVENTS)
        )
        self._check()
        self.results.scores.follow(self._choices.image)
        self.views.follow_layers()
        if self.live.lost_a_layer:
            self.live_fill.value = False
        if self.views.active:
            return
        active = self._viewer.layers.selection.active
        if mask is not None and active is mask and self._last_active is not mask:
            raise_mask(self._viewer, mask, sources)
        self._last_active = active
        self._update_live()

    def _update_live(self) -> None:
        if not self.live_fill.value:
            self.live.stop()
            return
        try:
            self.live.update(self._choices.inputs(), self.settings.value())
        except (TypeError, ValueError) as error:
            self.live.stop()
            self.hint.warn(explain(error))

    def _on_live_failure(self, message: str) -> None:
        self.live_fill.value = False
        self.progress.status.warn(f"Live fill has stopped. {message}")

    def _add_mask(self, per_slice: bool) -> None:
        self.views.compare(False)
        self.runner.attempt(lambda: self.repair.new_mask(per_slice=per_slice))

    def _make_room(self) -> None:
        self._was_comparing = self.views.side_by_side.value
        self.views.compare(False)
        self.live_fill.value = False
