"""``napari-qwp run``: its flags, and the loop over the files."""

import errno
import os
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

from napari_qwp.cli.cluster import cluster
from napari_qwp.cli.console import Console
from napari_qwp.cli.finders import add_finder_flags, searches_from
from napari_qwp.cli.flags import add_setting_flags, settings_from
from napari_qwp.cli.job import Filler
from napari_qwp.cli.plan import Task, plan
from napari_qwp.cli.recipe import Recipe
from napari_qwp.files.atomic import clear_leftovers
from napari_qwp.files.blocks import Workers
from napari_qwp.files.errors import FileProblem
from napari_qwp.settings import whole_number

FORMATS = ("tif", "ome.tif", "png", "jpg", "zarr", "ome.zarr")
# A small file is one task, so a cluster is kept busy with several. Each is held here.
MAX_FILES_AT_ONCE = 16


def add_run_flags(parser: ArgumentParser) -> None:
    """Add the arguments of ``run``."""
    parser.add_argument(
        "images",
        nargs="+",
        metavar="IMAGE",
        help="A TIFF, PNG or JPEG file, a zarr store, or a folder of them.",
    )
    add = parser.add_argument_group("files").add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="For one image, a file, whose suffix sets the format. Else a folder.",
    )
    add(
        "--mask",
        help="White, or non-zero, is filled. One file for all the images, or a "
        "folder in which NAME.* or NAME_mask.* belongs to the image NAME.",
    )
    add("--invert-mask", action="store_true", help="Fill what is black in the mask.")
    add(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=FORMATS,
        help="The format in an output folder. By default, that of each image.",
    )
    add(
        "--overwrite",
        action="store_true",
        help="Replace existing outputs. An input is never replaced.",
    )
    add(
        "--series",
        type=int,
        metavar="N",
        help="Which image, from 0, of a file that holds several.",
    )
    add(
        "--as-stored",
        action="store_true",
        help="Lay mask over image as they are stored, which is how napari shows them. "
        "By default each is first turned upright, as its EXIF orientation says.",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="Compute on this dask.distributed cluster, which must see the inputs.",
    )
    add_finder_flags(parser)
    add_setting_flags(parser)


def run(arguments: Namespace) -> int:
    """Fill every file, and return the exit status.

    Raises
    ------
    ValueError, TypeError, ImportError, OSError
        If the run cannot start. What goes wrong with one file is only printed.
    """
    recipe = _recipe(arguments)
    suffix = arguments.format and f".{arguments.format}"
    tasks = plan(arguments.images, arguments.mask, arguments.output, suffix)
    with ExitStack() as stack:
        workers = Workers(recipe.settings.workers or Workers.threads)
        pool = stack.enter_context(ThreadPoolExecutor(MAX_FILES_AT_ONCE, "qwp-file"))
        if arguments.scheduler is not None:
            workers = stack.enter_context(cluster(arguments.scheduler))
        console = stack.enter_context(closing(Console(len(tasks))))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda text, *_, **__: console.remark("warning", text)
        filler = Filler(recipe, workers, console)
        stack.callback(filler.stop.set)
        clear_leftovers(tasks[0].output.parent)
        attempt = partial(_attempt, filler, console)
        outcomes = Counter((pool.map if workers.get else map)(attempt, tasks))
    if len(tasks) > 1:
        counts = (
            f"{outcomes[kind]} {kind}" for kind in ("written", "skipped", "failed")
        )
        print(", ".join(counts), file=sys.stderr)
    return 1 if outcomes["failed"] else 0


def _recipe(arguments: Namespace) -> Recipe:
    if arguments.invert_mask and arguments.mask is None:
        raise ValueError("--invert-mask needs --mask")
    if arguments.scheduler is not None and arguments.workers is not None:
        raise ValueError(
            "--workers does not go with --scheduler: each task takes one of the "
            "threads that the cluster's workers were started with"
        )
    series = arguments.series
    return Recipe(
        settings=settings_from(arguments),
        channel_axis=arguments.channel_axis,
        stack_axis=arguments.stack_axis,
        searches=searches_from(arguments),
        invert_mask=arguments.invert_mask,
        series=None if series is None else whole_number("--series", series, 0),
        as_stored=arguments.as_stored,
        overwrite=arguments.overwrite,
    )


def _attempt(filler: Filler, console: Console, task: Task) -> str:
    try:
        if task.problem is not None:
            raise task.problem
        share = filler.fill(task)
    except Exception as error:  # Whatever one file does, the rest go on.
        if not filler.stop.is_set():
            console.remark("error", f"{task.image}: {_cause(error, task)}")
        console.finish(task.image)
        return "failed"
    console.finish(task.image)
    if share is None:
        console.result(f"{task.image} -> {task.output}: skipped, already done")
        return "skipped"
    percent = f"{share:.2%}" if not 0 < share < 1e-4 else f"{share:.6%}"
    console.result(f"{task.image} -> {task.output}: {percent} of the pixels filled")
    return "written"


def _cause(error: Exception, task: Task) -> str:
    if isinstance(error, FileProblem):
        own = error.path.absolute() == task.image.absolute()
        unseen = (
            error.cause == os.strerror(errno.ENOENT).lower() and error.path.exists()
        )
        hint = "; a cluster's workers must see it at the same path" if unseen else ""
        return (error.cause if own else str(error)) + hint
    if isinstance(error, MemoryError):
        return "out of memory; try fewer --workers, or a zarr with smaller chunks"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot write {task.output}: {error.strerror.lower()}"
    if isinstance(error, ValueError | TypeError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"
