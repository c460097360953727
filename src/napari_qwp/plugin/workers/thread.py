"""Work that runs in a napari worker, and can be watched and cancelled."""

import logging
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from napari.qt.threading import create_worker

from napari_qwp.base.cancel import Cancelled, check_cancel
from napari_qwp.pipeline.api import warm_up

_log = logging.getLogger(__name__)
_WAIT_SECONDS = 0.05


class Task:
    """One piece of work. It starts at once.

    Parameters
    ----------
    title : str
        What napari names if it is closed during the work.
    work : callable
        Runs in the worker. It gets this task, to report to and to poll.
    ended : callable
        Runs in the GUI thread, with this task, however the work ends.

    Attributes
    ----------
    result, error
        What the work returned or raised. They are dropped once `ended` has run.
    step, planes : (number, int)
        How many are done, and of how many: the runs, and the planes of this run.
    """

    def __init__(
        self, title: str, work: Callable[["Task"], Any], ended: Callable[["Task"], None]
    ) -> None:
        self.title = title
        self.result: Any = None
        self.error: BaseException | None = None
        self.step = (0, 1)
        self.planes = (0.0, 0)
        self._callbacks = [work, ended]
        # napari quits its workers when the window closes, which cancels the task too.
        self._worker: Any = create_worker(_Named(self), _start_thread=False)
        self._worker.finished.connect(self._finish)
        self._worker.start()

    def cancel(self) -> None:
        """Ask the work to stop."""
        self._worker.quit()

    def cancelled(self) -> bool:
        """Return whether the work has been asked to stop."""
        return bool(self._worker.abort_requested)

    def begin_step(self, done: int, total: int) -> None:
        """Note that the next of several runs starts."""
        self.step, self.planes = (done, total), (0.0, 0)

    def report(self, done: float, total: int) -> None:
        """Note the progress of the present run, from any thread."""
        self.planes = (done, total)

    @property
    def share_done(self) -> float:
        """The progress of the whole task, from 0 to 1."""
        (step, steps), (done, total) = self.step, self.planes
        return (step + done / max(total, 1)) / steps

    def run(self) -> None:
        """Do the work. Nothing is raised: a worker would lose some errors."""
        try:
            if not self.cancelled():
                self.result = self._callbacks[0](self)
        except Cancelled:
            self.cancel()
        except BaseException as error:
            _log.debug("%s failed", self.title, exc_info=True)
            self.error = error

    def _finish(self) -> None:
        try:
            self._callbacks[1](self)
        finally:
            # napari keeps every worker until its window closes, and with it this task.
            self._callbacks.clear()
            self.result = self.error = None


class _Named:
    """Runs a task. napari shows this object's text among the unfinished work."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __call__(self) -> None:
        self._task.run()

    def __str__(self) -> str:
        return self._task.title


def explain(error: BaseException) -> str:
    """Return an error as a sentence for the user."""
    text = str(error).strip()
    if isinstance(error, MemoryError):
        return "There is not enough memory. Fill one slice, or use Inpaint to zarr."
    if text and isinstance(error, ValueError | TypeError | OSError | ImportError):
        return text[0].upper() + text[1:] + ("" if text.endswith((".", '"')) else ".")
    return f"Something went wrong ({type(error).__name__}). {text}".strip()


@cache
def warm_kernels() -> threading.Thread:
    """Compile or load the kernels in the background, once in a process."""
    # Not a worker: on a small machine it would keep a run waiting in Qt's pool.
    thread = threading.Thread(target=warm_up, name="napari-qwp warm-up")
    thread.start()
    return thread


def wait_for_kernels(task: Task) -> None:
    """Wait in a worker for the warm-up, since compiling cannot be cancelled."""
    while warm_kernels().is_alive():
        check_cancel(task.cancelled)
        warm_kernels().join(_WAIT_SECONDS)
