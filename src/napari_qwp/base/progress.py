"""Adding up the progress of tasks that run side by side."""

import threading
from collections.abc import Callable

Progress = Callable[[float, int], object]


class Meter:
    """Counts planes done, for a callback that sees the count only rise."""

    def __init__(self, total: int, callback: Progress | None) -> None:
        self._total, self._callback = total, callback
        self._done = 0.0
        self._lock = threading.Lock()

    def part(self, planes: float) -> Callable[[float], None]:
        """Return a function to tell the share done of a task of so many planes."""
        reached = 0.0

        def report(share: float) -> None:
            nonlocal reached
            with self._lock:
                if share > reached and self._callback is not None:
                    self._done += (share - reached) * planes
                    reached = share
                    self._callback(min(self._done, self._total), self._total)

        return report

    def finish(self) -> None:
        """Report the exact total, which a sum of shares may just miss."""
        if self._callback is not None:
            self._callback(self._total, self._total)
