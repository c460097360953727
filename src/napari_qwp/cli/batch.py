"""``napari-qwp run``: the loop over the files."""

import errno
import os
import sys
import warnings
from argparse import Namespace
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

from napari_qwp.cli.cluster import cluster
from napari_qwp.cli.console import Console
from napari_qwp.cli.filling import Filler
from napari_qwp.cli.flags import (
    idle_flags,
    instructions_from,
    refuse_repeats,
    with_flags,
)
from napari_qwp.cli.paths import BatchItem, pair_files
from napari_qwp.files.atomic import clear_leftovers
from napari_qwp.files.blocks import Workers
from napari_qwp.files.errors import FileProblem

# A small file is one task, so a cluster is kept busy with several. Each is held here.
MAX_FILES_AT_ONCE = 16


def run(arguments: Namespace) -> int:
    """Fill every file, and return the exit status.

    Raises
    ------
    ValueError, TypeError, ImportError, OSError
        If the run cannot start. What goes wrong with one file is only printed.
    """
    told = instructions_from(arguments)
    suffix = arguments.format and f".{arguments.format}"
    items, notes = pair_files(
        arguments.images, arguments.mask, arguments.output, suffix
    )
    refuse_repeats(arguments)
    with ExitStack() as stack:
        workers = Workers(told.settings.workers or Workers.threads)
        pool = stack.enter_context(ThreadPoolExecutor(MAX_FILES_AT_ONCE, "qwp-file"))
        if arguments.scheduler is not None:
            workers = stack.enter_context(cluster(arguments.scheduler))
        console = stack.enter_context(closing(Console(len(items))))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda text, *_, **__: console.remark(
            "warning", with_flags(str(text))
        )
        for warning in idle_flags(arguments, told):
            console.remark("warning", warning)
        for note in notes:
            console.remark("note", note)
        filler = Filler(told, items, workers, console)
        stack.callback(filler.stop.set)
        clear_leftovers(items[0].output.parent)
        attempt = partial(_attempt, filler, console)
        outcomes = Counter((pool.map if workers.get else map)(attempt, items))
    if len(items) > 1:
        kinds = "written", "skipped", "failed"
        print(", ".join(f"{outcomes[kind]} {kind}" for kind in kinds), file=sys.stderr)
    return 1 if outcomes["failed"] else 0


def _attempt(filler: Filler, console: Console, item: BatchItem) -> str:
    try:
        if item.problem is not None:
            raise item.problem
        outcome = filler.fill(item)
    except Exception as error:  # Whatever one file does, the rest go on.
        if not filler.stop.is_set():
            console.remark("error", f"{item.image}: {_cause(error, item)}")
        console.finish(item.image)
        return "failed"
    console.finish(item.image)
    if isinstance(outcome, str):
        console.result(f"{item.image} -> {outcome}")
        return "skipped"
    percent = f"{outcome:.2%}" if not 0 < outcome < 1e-4 else f"{outcome:.6%}"
    console.result(f"{item.image} -> {item.output}: {percent} of the pixels filled")
    return "written"


def _cause(error: Exception, item: BatchItem) -> str:
    if isinstance(error, FileProblem):
        own = error.path.absolute() == item.image.absolute()
        unseen = (
            error.cause == os.strerror(errno.ENOENT).lower() and error.path.exists()
        )
        hint = "; a cluster's workers must see it at the same path" if unseen else ""
        return (error.cause if own else str(error)) + hint
    if isinstance(error, MemoryError):
        return "out of memory; try fewer --workers, or a zarr with smaller chunks"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot write {item.output}: {error.strerror.lower()}"
    if isinstance(error, ValueError | TypeError | OSError):
        return with_flags(str(error))
    return f"{type(error).__name__}: {error}"
