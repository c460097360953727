"""Computing a dask array into a target, a few blocks at a time.

`dask.array.store` leaves memory to the scheduler's ordering and has the workers
write. Here memory is bounded by the batch, and only this process writes, so a lost
worker cannot leave half a chunk behind.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import optimize
from dask.optimization import cull
from dask.system import CPU_COUNT
from dask.threaded import get as threaded_get

from napari_qwp.pipeline.cancel import check_cancel

# Blocks of one batch share the reading of their neighbours; more gains little.
BATCH_BYTES = 64 * 2**20
# What a batch may hold however many threads wait for work, as on a large cluster.
MAX_BATCH_BYTES = 2**30
# A second batch keeps the threads busy while the first one ends and is written.
BATCHES_AHEAD = 2


class Target(Protocol):
    """Anything that takes pixels by slices, such as a NumPy or zarr array."""

    def __setitem__(self, where: Any, pixels: Any, /) -> None: ...


@dataclass(frozen=True)
class Workers:
    """Who computes: so many threads here, or those of a cluster through its `get`."""

    threads: int = CPU_COUNT
    get: Callable[[dict[Any, Any], list[Any]], Any] | None = None


def store(
    array: da.Array,
    target: Target,
    *,
    count: da.Array | None = None,
    workers: Workers | None = None,
    progress: Callable[[float], object] | None = None,
    cancel: Callable[[], bool] | None = None,
) -> int:
    """Compute an array and put it into a target.

    Parameters
    ----------
    array : dask array
        What to compute.
    target : Target
        Where to put it. Only the calling thread writes.
    count : dask array, optional
        A mask of the same shape, or of length 1 along some axes. It is counted in
        the same pass, so that the work that the two have in common is done once.
    workers : Workers, optional
        By default, one thread for each core.
    progress : callable, optional
        Called, from any thread, with the share that is computed, from 0 to 1.
    cancel : callable, optional
        Polled before each task. If it is true, `Cancelled` is raised.

    Returns
    -------
    int
        The number of true values in `count`.
    """
    arrays, counted, repeats = [array], 0, 1
    if count is not None:
        repeats = array.size // count.size
        ones = tuple((1,) * length for length in array.numblocks)
        count = da.broadcast_to(count, array.shape).rechunk(array.chunks)
        arrays.append(count.map_blocks(_count, chunks=ones, dtype=np.int64))
    run = _Run(optimize(*arrays), workers or Workers(), progress, cancel)
    with closing(run.blocks()) as blocks:
        for where, (pixels, *counts) in zip(
            slices_from_chunks(array.chunks), blocks, strict=True
        ):
            check_cancel(cancel)
            target[where] = pixels
            counted += sum(part.item() for part in counts)
    return counted // repeats


def _count(block: np.ndarray) -> np.ndarray:
    return np.full((1,) * block.ndim, np.count_nonzero(block))


class _Run:
    """One pass over the blocks of arrays that are divided alike."""

    def __init__(
        self,
        arrays: tuple[da.Array, ...],
        workers: Workers,
        progress: Callable[[float], object] | None,
        cancel: Callable[[], bool] | None,
    ) -> None:
        self._arrays, self._workers = arrays, workers
        self._progress, self._cancel = progress, cancel
        self._graph: dict[Any, Any] = {}
        for array in arrays:
            self._graph.update(array.__dask_graph__())
        self._abandoned = False
        self._done = 0
        self._lock = threading.Lock()

    def blocks(self) -> Generator[list[np.ndarray], None, None]:
        """Yield the arrays' blocks side by side, in C order."""
        tasks = ThreadPoolExecutor(self._workers.threads, "qwp-store")
        batches = ThreadPoolExecutor(BATCHES_AHEAD, "qwp-store")
        pending: deque[Future[Any]] = deque()
        try:
            for keys in self._batches():
                pending.append(batches.submit(self._compute, keys, tasks))
                if len(pending) == BATCHES_AHEAD:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
        finally:
            self._abandoned = True
            # A cluster's batch ends only when its client closes, which comes later.
            batches.shutdown(wait=self._workers.get is None, cancel_futures=True)
            tasks.shutdown(cancel_futures=True)

    def _batches(self) -> Iterator[list[list[Any]]]:
        first = self._arrays[0]
        block_bytes = max(1, math.prod(first.chunksize) * first.itemsize)
        busy = min(self._workers.threads, MAX_BATCH_BYTES // block_bytes)
        size = max(1, busy, BATCH_BYTES // block_bytes)
        indices = list(np.ndindex(first.numblocks))
        for start in range(0, len(indices), size):
            yield [
                [(array.name, *index) for array in self._arrays]
                for index in indices[start : start + size]
            ]

    def _compute(self, keys: list[list[Any]], pool: ThreadPoolExecutor) -> Any:
        graph, _ = cull(self._graph, keys)
        if self._workers.get is not None:
            blocks = self._workers.get(graph, keys)
            self._advance(len(keys))
            return blocks
        wanted = {side_by_side[0] for side_by_side in keys}

        def before(*_: object) -> None:
            check_cancel(lambda: self._abandoned)
            check_cancel(self._cancel)

        def after(key: object, *_: object) -> None:
            if key in wanted:
                wanted.remove(key)
                self._advance(1)

        hooks = [(None, None, before, after, None)]
        blocks = threaded_get(graph, keys, pool=pool, callbacks=hooks)
        if wanted:  # Blocks that were plain data ran no task.
            self._advance(len(wanted))
        return blocks

    def _advance(self, blocks: int) -> None:
        with self._lock:
            self._done += blocks
            if self._progress is not None:
                self._progress(self._done / self._arrays[0].npartitions)
