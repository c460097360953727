"""Time inpaint beside its peers, and measure scaling, memory and Cancel."""

import contextlib
import statistics
import threading
import time
from functools import partial
from unittest import mock

import cv2
import numpy as np
import psutil
from common import (
    erase,
    hole_psnr,
    parser_with_data,
    print_header,
    print_row,
    psnr,
    read_png,
)
from skimage.restoration import inpaint_biharmonic

from napari_qwp import Cancelled, inpaint
from napari_qwp.pipeline.api import warm_up
from napari_qwp.pipeline.regions import plan


def telea(image, missing):
    """Fill with OpenCV's fast marching method."""
    return cv2.inpaint(image, missing.astype(np.uint8), 3, cv2.INPAINT_TELEA)


def fsr_fast(image, missing):
    """Fill with OpenCV's frequency selective reconstruction."""
    result, known = np.empty_like(image), (~missing).astype(np.uint8)
    cv2.xphoto.inpaint(image, known, result, cv2.xphoto.INPAINT_FSR_FAST)
    return result


def biharmonic(image, missing):
    """Fill with scikit-image, which rescales integers to floats from 0 to 1."""
    return inpaint_biharmonic(image, missing)


def race(calls, repeats):
    """Return each call's median time and result; taking turns evens out the noise."""
    times, results = {name: [] for name in calls}, {}
    for _ in range(repeats):
        for name, call in calls.items():
            start = time.perf_counter()
            results[name] = call()
            times[name].append(time.perf_counter() - start)
    return {name: (statistics.median(times[name]), results[name]) for name in calls}


def against_peers(title, clean, missing, score, slow):
    """Print one case's times, as they are and as a share of biharmonic's."""
    qualities = {q: partial(inpaint, quality=q) for q in ("fast", "balanced", "best")}
    fills = {"biharmonic": biharmonic, "Telea": telea, **qualities}
    damaged = erase(clean, missing)
    timed = race(
        {name: partial(fill, damaged, missing) for name, fill in fills.items()}, 7
    )
    timed |= race(
        {name: partial(fill, damaged, missing) for name, fill in slow.items()}, 3
    )
    print_header(title, "Seconds", "Of biharmonic's time", "PSNR")
    for name, (seconds, result) in timed.items():
        if name == "biharmonic":
            result = result * np.iinfo(clean.dtype).max
        print_row(
            name,
            f"{seconds:.3f}",
            f"{seconds / timed['biharmonic'][0]:.3f}",
            f"{score(result):.2f}",
        )


def mosaic(picture, side):
    """Mirror a picture out to a square of 16-bit pixels."""
    return np.pad(
        picture.astype(np.uint16) * 257, (0, side - len(picture)), "symmetric"
    )


def half_missing(shape):
    """Return a mask of every other pixel, at random."""
    return np.random.default_rng(0).integers(2, size=shape, dtype=bool)


def barbara(picture, missing):
    """Time the paper's Barbara with half its pixels missing."""
    clean = picture.astype(np.uint8)
    score = partial(psnr, clean=picture)
    against_peers("Barbara, mask 3", clean, missing, score, {"FSR fast": fsr_fast})


def stroke(picture, _):
    """Time one stroke of the brush in a large image."""
    clean = mosaic(picture, 4096)
    missing = np.zeros(clean.shape, bool)
    missing[2342:2354, 2400:2470] = True
    score = partial(hole_psnr, clean=clean, missing=missing)
    against_peers("One stroke in 4096²", clean, missing, score, {})


def scaling(picture, missing):
    """Time more workers, more pixels and more slices."""
    small, large = mosaic(picture, 512), mosaic(picture, 1620)
    large_missing = np.pad(missing, (0, 1620 - 512), "symmetric")
    timed = race(
        {
            "512², two workers": partial(inpaint, small, missing, workers=2),
            "512², one worker": partial(inpaint, small, missing, workers=1),
            "1620², two workers": partial(inpaint, large, large_missing, workers=2),
            "10 × 512², two workers": partial(
                inpaint, np.stack([small] * 10), missing, workers=2
            ),
        },
        5,
    )
    print_header("Half the pixels missing", "Seconds", "Of the first", "PSNR")
    for name, (seconds, result) in timed.items():
        clean = large if result.shape == large.shape else small
        ratio = seconds / timed["512², two workers"][0]
        print_row(
            name,
            f"{seconds:.2f}",
            f"{ratio:.2f}",
            f"{psnr(result / 257, clean / 257):.2f}",
        )
    with mock.patch.multiple(plan, TILE=2048, MAX_TILE_PIXELS=2**24):
        untiled = inpaint(large, large_missing)
    print(f"\n1620² without tiles: {psnr(untiled / 257, large / 257):.2f} dB")


def memory(picture, _):
    """Measure the peak memory of a very large plane."""
    clean, missing = mosaic(picture, 8192), half_missing((8192, 8192))
    process, peak = psutil.Process(), 0

    def watch(*_):
        nonlocal peak
        peak = max(peak, process.memory_info().rss)

    start = time.perf_counter()
    result = inpaint(clean, missing, quality="fast", progress=watch)
    seconds, arrays = (
        time.perf_counter() - start,
        clean.nbytes + missing.nbytes + result.nbytes,
    )
    print(
        f"\n8192², half missing, fast: {seconds:.0f} s, "
        f"{psnr(result[:2048] / 257, clean[:2048] / 257):.2f} dB; peak memory "
        f"{(peak - arrays) / 1e9:.2f} GB over the input, mask and output"
    )


def cancel(picture, _):
    """Measure how long a run takes to stop."""
    plane, missing = mosaic(picture, 8192), half_missing((8192, 8192))
    stack = np.stack([plane[k : k + 1024, :1024] for k in range(12)])
    runs = {
        "8192²": partial(inpaint, plane, missing),
        "8192², best": partial(inpaint, plane, missing, quality="best"),
        "12 × 1024², `stack_axis=0`": partial(
            inpaint, stack, half_missing(stack.shape), stack_axis=0
        ),
    }
    print_header("Cancel, at seven moments", "Longest wait, s")
    for name, run in runs.items():
        waits = []
        for delay in 0.02, 0.1, 0.3, 0.7, 1.3, 2.1, 3.1:
            stop = threading.Event()
            threading.Timer(delay, stop.set).start()
            start = time.perf_counter()
            with contextlib.suppress(Cancelled):
                run(cancel=stop.is_set)
            waits.append(time.perf_counter() - start - delay)
        print_row(name, f"{max(waits):.2f}")


def main():
    """Run the cases that are asked for."""
    # Memory comes first, before the others have left anything in the heap.
    cases = {case.__name__: case for case in (memory, barbara, stroke, scaling, cancel)}
    parser = parser_with_data(__doc__)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    arguments = parser.parse_args()
    picture = read_png(arguments.data / "standard" / "barbara.png")
    missing = read_png(arguments.data / "standard-masks" / "mask3.png") > 127
    warm_up()
    for name in arguments.cases:
        cases[name](picture, missing)


if __name__ == "__main__":
    main()
