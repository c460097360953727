"""Score the defect finders on real planes with defects injected.

Usage: python benchmarks/defects.py DATA_FOLDER [--each] [--skimage]

The hot, dead and line finders all run on every case. A defect is visible if it changes
its pixel by a tenth of the plane's range; a zero put on black is a defect that is not.
"""

import argparse
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from common import print_header, print_row
from scipy import ndimage
from skimage import color, data

from napari_qwp.defects import find_defects, find_saturated

PIXEL_SHARE = 0.002
VISIBLE_SHARE = 0.1
LINE_COUNT = 8
TIMED_SIDE = 2048
CLIPPED_PERCENTILES = (90, 99, 99.9)
COUNTS_SIDE, COUNT_RATES = 128, (0.05, 0.3, 0.7, 2)
# For each number of frames, the counts that a hot pixel adds to each.
HOT_RATES = {1: 40, 20: 6}
DETECTORS = {
    "counts": lambda counts, rng: counts.astype(np.uint8),
    "gain 16, offset 100": lambda counts, rng: (16 * counts + 100).astype(np.uint16),
    "flat field of 3%": lambda counts, rng: (
        counts * rng.normal(1, 0.03, counts.shape[1:])
    ),
    "read noise of 0.1": lambda counts, rng: rng.normal(counts + 3, 0.1),
    "EMCCD": lambda counts, rng: rng.normal(500 + rng.gamma(counts, 200), 10),
}
SKIMAGE_IMAGES = [
    *("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins"),
    *("grass", "gravel", "hubble_deep_field", "microaneurysms", "moon", "page"),
]


def pixels(shape, rng):
    """Scatter single pixels."""
    return rng.random(shape) < PIXEL_SHARE


def clusters(shape, rng):
    """Scatter blocks of two to nine pixels."""
    mask = np.zeros(shape, bool)
    for size in (1, 2), (2, 1), (2, 2), (3, 3):
        seeds = rng.random(shape) < PIXEL_SHARE / 16
        mask |= ndimage.binary_dilation(seeds, np.ones(size))
    return mask


def lines(shape, rng, partial=False):
    """Place bands of one to four rows or columns."""
    mask = np.zeros(shape, bool)
    for number in range(LINE_COUNT):
        rows = mask.T if number % 2 else mask
        top, length = rng.integers(len(rows)), rows.shape[1]
        span = rng.integers(length // 10, length) if partial else length
        left = rng.integers(length - span + 1)
        rows[top : top + rng.integers(1, 5), left : left + span] = True
    return mask


def part_lines(shape, rng):
    """Place bands that cover a tenth of the plane's width or more."""
    return lines(shape, rng, partial=True)


CASES: dict[str, tuple[Callable, Callable]] = {
    "none": (lambda shape, rng: np.zeros(shape, bool), lambda plane: plane),
    "pixels at the maximum": (pixels, np.max),
    "pixels at the minimum": (pixels, np.min),
    "pixels at zero": (pixels, lambda plane: 0),
    "pixels up by half the range": (pixels, lambda plane: plane + np.ptp(plane) / 2),
    "pixels up by a quarter": (pixels, lambda plane: plane + np.ptp(plane) / 4),
    "pixels down by half the range": (pixels, lambda plane: plane - np.ptp(plane) / 2),
    "clusters at the maximum": (clusters, np.max),
    "clusters at zero": (clusters, lambda plane: 0),
    "clusters up by half the range": (
        clusters,
        lambda plane: plane + np.ptp(plane) / 2,
    ),
    "lines at zero": (lines, lambda plane: 0),
    "lines at the maximum": (lines, np.max),
    "lines at the mean": (lines, np.mean),
    "lines at a fifth of the gain": (lines, lambda plane: plane / 5),
    "lines up by a quarter": (lines, lambda plane: plane + np.ptp(plane) / 4),
    "parts of lines at zero": (part_lines, lambda plane: 0),
    "parts of lines at the maximum": (part_lines, np.max),
}


def score(clean, place, damage):
    """Return the per cent found of all and of visible defects, and of good flagged."""
    truth = place(clean.shape[-2:], np.random.default_rng(0))
    values = clean.astype(float)
    damaged = np.where(truth, damage(values), values)
    if clean.dtype.kind != "f":
        limits = np.iinfo(clean.dtype)
        damaged = damaged.round().clip(limits.min, limits.max)
    found = find_defects(damaged.astype(clean.dtype), hot=True, dead=True, lines=True)
    truth = np.broadcast_to(truth, clean.shape)
    visible = abs(damaged - values) >= VISIBLE_SHARE * np.ptp(values)
    return [
        100 * found[where].mean() if where.any() else np.nan
        for where in (truth, visible, ~truth)
    ]


def report(title, images, cases, each):
    """Print a Markdown table with a row for each kind of defect."""
    print(f"\n{title}: {', '.join(images)}\n")
    means = []
    print(
        "| Defect | Found | Of the visible | Worst image | Good flagged | Worst image |"
    )
    print("| --- | --- | --- | --- | --- | --- |")
    for case in cases:
        scores = np.array([score(image, *CASES[case]) for image in images.values()])
        found, visible, flagged = np.ma.masked_invalid(scores).T
        recalls = found.mean(), visible.mean(), visible.min()
        cells = ["–" if share is np.ma.masked else f"{share:.1f}%" for share in recalls]
        cells += [f"{flagged.mean():.3f}%", f"{flagged.max():.3f}%"]
        print(f"| {case} | {' | '.join(cells)} |")
        means.append([np.ma.filled(share.mean(), np.nan) for share in (found, flagged)])
        if each:
            print("   ", *(f"{a:.0f}/{v:.0f}/{f:.3f}" for a, v, f in scores), sep="  ")
    found, flagged = np.nanmean(means, axis=0)
    print(f"\nMean of the rows: {found:.1f}% found, {flagged:.3f}% of good flagged")


def report_saturation(images):
    """Clip each image at levels that no converter has, and print what is found."""
    print("\n| Clipped at percentile | Found | Good flagged |\n| --- | --- | --- |")
    for percentile in CLIPPED_PERCENTILES:
        scores = []
        for image in images.values():
            ceiling = np.percentile(image, percentile, method="lower")
            found, truth = find_saturated(image.clip(None, ceiling)), image >= ceiling
            scores.append([found[truth].mean(), found[~truth].mean()])
        recall, flagged = np.mean(scores, axis=0)
        print(f"| {percentile} | {recall:.1%} | {flagged:.3%} |")


def report_counts():
    """Print what is marked in clean frames of few counts, and which hot pixels show."""
    rng = np.random.default_rng(0)
    truth = pixels((COUNTS_SIDE,) * 2, rng)
    kinds = dict.fromkeys(["hot", "dead", "lines", "specks", "saturated"], True)
    print(f"\nAll finders, at the worst of the rates {COUNT_RATES}:")
    print_header("Detector", "Frames", "Good flagged", "Hot pixels found")
    for (name, detect), (frames, extra) in product(
        DETECTORS.items(), HOT_RATES.items()
    ):
        flagged, found = [], []
        for rate in COUNT_RATES:
            clean, hot = (
                detect(rng.poisson(rates, (frames, *truth.shape)), rng)
                for rates in (rate, rate + extra * truth)
            )
            flagged.append(find_defects(clean, **kinds).mean())
            found.append(find_defects(hot, hot=True)[truth].mean())
        print_row(name, frames, f"{max(flagged):.3%}", f"{min(found):.0%}")


def report_speed(images):
    """Time the finders on large planes with defects, beside a 3×3 median filter."""
    print(f"\nCPU seconds on {TIMED_SIDE}² pixels:")
    print_header("Plane", "Hot, dead and lines", "`median_filter`", "Ratio")
    for name, plane in images.items():
        large = np.pad(plane, [(0, TIMED_SIDE - n) for n in plane.shape], "symmetric")
        rng = np.random.default_rng(0)
        large[pixels(large.shape, rng)] = large.max()
        large[pixels(large.shape, rng) | lines(large.shape, rng)] = 0
        start = time.process_time()
        find_defects(large, hot=True, dead=True, lines=True)
        between = time.process_time()
        ndimage.median_filter(large, 3)
        ours, peer = between - start, time.process_time() - between
        print_row(name, f"{ours:.2f}", f"{peer:.2f}", f"{ours / peer:.2f}")


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with planes/ and stacks/")
    parser.add_argument("--each", action="store_true", help="list each image's scores")
    parser.add_argument(
        "--skimage", action="store_true", help="score scikit-image's pictures instead"
    )
    arguments = parser.parse_args()
    if arguments.skimage:
        pictures = {name: getattr(data, name)()[:384, :384] for name in SKIMAGE_IMAGES}
        for name, picture in pictures.items():
            if picture.ndim == 3:
                pictures[name] = (
                    (255 * color.rgb2gray(picture)).round().astype(np.uint8)
                )
        report("Pictures", pictures, CASES, arguments.each)
        return
    sensor_cases = [case for case in CASES if "lines" not in case][:4]
    for folder, cases in ("planes", CASES), ("stacks", sensor_cases):
        paths = sorted((arguments.data / folder).glob("*.tif"))
        images = {path.stem: tifffile.imread(path) for path in paths}
        report(folder.capitalize(), images, cases, arguments.each)
        if folder == "planes":
            report_saturation(images)
            report_speed(images)
    report_counts()


if __name__ == "__main__":
    main()
