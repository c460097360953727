"""One piece of work at a time, with its progress bar, Cancel button and message."""

import logging
import time
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ProgressBar
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_qwp.plugin.controls import Message, button, column, row
from napari_qwp.plugin.tasks import Task, explain, warm_kernels
from napari_qwp.plugin.watch import Watch, events_of

_log = logging.getLogger(__name__)

POLL_MS = 100
BAR_STEPS = 1000
# Before this, the time left would be a wild guess.
SETTLING_SECONDS = 1.0


class Runner:
    """Runs work in a worker, and drops it if a layer that it reads goes away."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._task: Task | None = None
        self._deliver: Callable[[Any], str] | None = None
        self._layers: list[Any] = []
        self._started = 0.0
        self.bar = ProgressBar(max=BAR_STEPS, tooltip="How far the work has come.")
        self.bar.native.setTextVisible(False)
        self.cancel_button = button("Cancel", "Stop, and add nothing.", self.cancel)
        self.status = Message()
        self._progress = row(self.bar, self.cancel_button)
        self.box = column(self._progress, self.status)
        self._progress.hide()
        self._timer = QTimer(self.box.native)
        self._timer.timeout.connect(self._show_progress)
        self._removal = Watch(self._on_removal)
        self._new_data = Watch(lambda: self.cancel("Stopped: the image was replaced."))

    @property
    def busy(self) -> bool:
        """Whether work is under way."""
        return self._task is not None

    def start(
        self,
        title: str,
        work: Callable[[Task], Any],
        deliver: Callable[[Any], str],
        *,
        images: list[Any],
        mask: Any = None,
    ) -> None:
        """Start work that reads these layers.

        `deliver` gets the result in the GUI thread, and returns what to tell the user.
        """
        if self.busy:
            return
        self._deliver = deliver
        self._layers = images + ([] if mask is None else [mask])
        self._removal.follow([self._viewer.layers.events.removed])
        self._new_data.follow(events_of(images, "data"))
        self._started = time.monotonic()
        self._task = Task(title, work, self._on_end)
        self._show_progress()
        self._progress.show()
        self._timer.start(POLL_MS)
        self.changed.emit()

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Be ready again at once. The worker stops by itself, and is ignored."""
        if self._task is not None:
            self._task.cancel()
            self._become_ready()
            self.status.say(reason)

    def attempt(self, action: Callable[[], str | None]) -> None:
        """Act for the user, and show what the action returns or why it failed."""
        try:
            if (message := action()) is not None:
                self.status.say(message)
        except Exception as error:
            _log.debug("an action failed", exc_info=True)
            self.status.say(explain(error), warn=True)

    def _on_removal(self) -> None:
        if any(layer not in self._viewer.layers for layer in self._layers):
            self.cancel("Stopped: a layer that was in use was deleted.")

    def _on_end(self, task: Task) -> None:
        if task is not self._task or (deliver := self._deliver) is None:
            return
        if task.cancelled():  # By napari, whose window is closing.
            self.cancel()
            return
        self._become_ready()
        if task.error is not None:
            self.status.say(explain(task.error), warn=True)
        else:
            self.attempt(lambda: deliver(task.result))

    def _become_ready(self) -> None:
        self._task, self._deliver, self._layers = None, None, []
        self._removal.stop()
        self._new_data.stop()
        self._timer.stop()
        self._progress.hide()
        self.changed.emit()

    def _show_progress(self) -> None:
        if (task := self._task) is None:
            return
        share = task.share_done
        # With no range, Qt shows a moving bar.
        self.bar.native.setRange(0, BAR_STEPS if share else 0)
        self.bar.native.setValue(round(share * BAR_STEPS))
        if not share and warm_kernels().is_alive():
            self._started = time.monotonic()
            self.status.say("Getting ready. This is slow only the first time.")
        else:
            self.status.say(progress_text(task, time.monotonic() - self._started))


def progress_text(task: Task, seconds: float) -> str:
    """Return how far a task has come, and how long it will take yet."""
    (step, steps), (done, total), share = task.step, task.planes, task.share_done
    parts = []
    if steps > 1:
        parts.append(f"layer {step + 1} of {steps}")
    if total > 1:
        parts.append(f"slice {min(int(done) + 1, total)} of {total}")
    if share and seconds >= SETTLING_SECONDS:
        parts.append(f"about {_duration(seconds * (1 - share) / share)} left")
    return f"{task.title}: {', '.join(parts)}" if parts else f"{task.title}…"


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
