"""Getting the compiled loops ready without making the window wait."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache

import numba.core.event

from napari_qwp.base.cancel import check_cancel
from napari_qwp.pipeline.api import warm_up
from napari_qwp.plugin.model.work import Monitor

_WAIT_SECONDS = 0.05
_COMPILE = "from napari_qwp.pipeline.api import warm_up; warm_up()"


@cache
def warm_kernels() -> threading.Thread:
    """Compile or load the kernels in the background, once in a process."""
    # Not a worker: on a small machine it would keep a run waiting in Qt's pool.
    thread = threading.Thread(target=_warm, name="napari-qwp warm-up")
    thread.start()
    return thread


def wait_for_kernels(monitor: Monitor) -> None:
    """Wait in a worker for the warm-up, since compiling cannot be cancelled."""
    while warm_kernels().is_alive():
        check_cancel(monitor.cancelled)
        warm_kernels().join(_WAIT_SECONDS)


def _warm() -> None:
    """Load the kernels from numba's cache, which another process fills if need be.

    numba compiles under one lock, for which napari's own loops would wait too.
    """
    try:
        with numba.core.event.install_listener("numba:compile", _OnlyFromCache()):
            warm_up()
    except _NotCached:
        _compile_elsewhere()
        if threading.main_thread().is_alive():
            warm_up()


def _compile_elsewhere() -> None:
    if getattr(sys, "frozen", False):  # Its executable is no interpreter.
        return
    with suppress(OSError):
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMPILE],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        while child.poll() is None:
            if not threading.main_thread().is_alive():
                child.kill()
            time.sleep(_WAIT_SECONDS)


class _NotCached(BaseException):
    """Not an Exception, which numba would take for a fault in the kernel."""


class _OnlyFromCache(numba.core.event.Listener):
    """Stops the thread that made it, as soon as that would compile."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, event: object) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, event: object) -> None:
        pass
