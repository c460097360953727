"""The threads of one run."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

from dask.system import CPU_COUNT

from napari_qwp.base.cancel import Cancel, check_cancel

Result = TypeVar("Result")
# Calls a function on every item, in any order and on any threads.
Spread = Callable[[Callable[[Any], object], Sequence[Any]], None]


def in_turn(function: Callable[[Any], object], items: Sequence[Any]) -> None:
    """Call a function on every item, on this thread."""
    for item in items:
        function(item)


class Team:
    """Runs whole tasks side by side, and lends idle threads to a running task."""

    def __init__(self, workers: int | None, cancel: Cancel | None) -> None:
        self._size, self._cancel = workers or CPU_COUNT, cancel
        self._pool = ThreadPoolExecutor(self._size, "qwp") if self._size > 1 else None
        self._stopped = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def check(self) -> None:
        """Raise `Cancelled` if the run was cancelled or has failed elsewhere."""
        check_cancel(self._stopped.is_set)
        check_cancel(self._cancel)

    def results(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """Yield the result of each task in order, starting only a few ahead."""
        if self._pool is None:
            yield from (task() for task in tasks)
            return
        pending: deque[Future[Result]] = deque()
        for task in tasks:
            pending.append(self._pool.submit(task))
            if len(pending) > 2 * self._size:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def share(self, function: Callable[[Any], object], items: Sequence[Any]) -> None:
        """From within a task, call a function on every item with any idle thread."""
        left = deque(items)

        def drain() -> None:
            while True:
                try:
                    item = left.popleft()
                except IndexError:
                    return
                self.check()
                function(item)

        offers = []
        if self._pool is not None:
            offers = [self._pool.submit(drain) for _ in items[1 : self._size]]
        try:
            drain()
        finally:
            # Offers that no thread took are withdrawn, so busy threads cannot deadlock.
            taken = [offer for offer in offers if not offer.cancel()]
            wait(taken)
        for offer in taken:
            offer.result()
