"""Fill a 4 GB zarr stack and a tenth of it, and compare time and peak memory.

    python benchmarks/large_stack.py SCRATCH_FOLDER [--depth N]

The stacks are made in the folder on the first run, and take about 4 GB of disk; the
outputs take as much again while it runs.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import zarr
from skimage import data, transform

SIDE = 2048
PLANES = {"tenth": 52, "whole": 520}
# One slice in so many has specks of dust.
DAMAGED_EVERY = 4
SPECKS, SPECK_RADIUS = 3, 5
CHUNK_SIDE = 512
MAX_PEAK_BYTES = 1.5e9
MAX_TIME_RATIO = 12


def clean_planes():
    """Return a function that gives each 16-bit plane: drifting cells, and noise."""
    cells = transform.resize(data.cell(), (SIDE, SIDE), order=3) * 3000 + 200
    noise = np.random.default_rng(0).normal(0, 10, (SIDE, SIDE))
    cells, noise = cells.astype(np.int16), noise.round().astype(np.int16)
    # The noise jumps by more than a chunk, or the planes would compress one another.
    return lambda n: (np.roll(cells, n, 1) + np.roll(noise, 613 * n, (0, 1))).view("u2")


def holes(number):
    """Return the damage of a plane."""
    mask = np.zeros((SIDE, SIDE), bool)
    if number % DAMAGED_EVERY == 0:
        span = np.arange(-SPECK_RADIUS, SPECK_RADIUS + 1)
        speck = np.hypot(span[:, None], span) <= SPECK_RADIUS
        corners = np.random.default_rng(number).integers(
            0, SIDE - span.size, (SPECKS, 2)
        )
        for top, left in corners:
            mask[top : top + span.size, left : left + span.size] |= speck
    return mask


def make(folder, planes, depth):
    """Write a damaged stack and its mask, unless they are there."""
    if (folder / "made").exists():
        return
    clean = clean_planes()
    shape, chunks = (planes, SIDE, SIDE), (depth, CHUNK_SIDE, CHUNK_SIDE)
    image, mask = (
        zarr.create_array(
            folder / name, shape=shape, chunks=chunks, dtype=dtype, overwrite=True
        )
        for name, dtype in (("in.zarr", "u2"), ("mask.zarr", "u1"))
    )
    for start in range(0, planes, depth):
        numbers = range(start, min(start + depth, planes))
        damage = np.stack([holes(number) for number in numbers])
        image[start : start + depth] = np.stack([clean(n) for n in numbers]) * ~damage
        mask[start : start + depth] = damage
    (folder / "made").touch()


def run(folder):
    """Run the command, and return its seconds and its peak resident bytes."""
    command = Path(sys.executable).with_name("napari-qwp")
    words = ["run", "in.zarr", "--mask", "mask.zarr", "-o", "out.zarr", "--overwrite"]
    start = time.perf_counter()
    with subprocess.Popen([command, *words], cwd=folder) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the command failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit


def error_in_holes(folder):
    """Check a sample of planes outside the holes, and return the RMS error inside."""
    clean = clean_planes()
    result, errors = zarr.open_array(folder / "out.zarr", mode="r"), []
    for number in np.linspace(0, result.shape[0] - 1, 13).astype(int):
        for n in {number, number - number % DAMAGED_EVERY}:
            plane, truth, mask = result[n], clean(n), holes(n)
            if not np.array_equal(plane[~mask], truth[~mask]):
                sys.exit(f"plane {n} changed outside its holes")
            errors.append(plane[mask] - truth[mask].astype(float))
    return np.sqrt(np.mean(np.concatenate(errors) ** 2))


def main():
    """Print the table, and fail if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--depth", type=int, default=1, help="planes in a chunk")
    parser.add_argument(
        "--make-only", action="store_true", help="only write the stacks"
    )
    arguments = parser.parse_args()
    folders = {name: arguments.scratch / f"{name}-{arguments.depth}" for name in PLANES}
    # Linux counts this process's own peak into that of a child, so it must stay low.
    with ProcessPoolExecutor(1) as apart:
        for name, folder in folders.items():
            apart.submit(make, folder, PLANES[name], arguments.depth).result()
    if arguments.make_only:
        return
    run(folders["tenth"])  # So that no timed run compiles the kernels.
    measured = {name: run(folder) for name, folder in folders.items()}
    print("| Stack | Size | Time | Peak memory | RMS error in the holes |")
    print("| --- | --- | --- | --- | --- |")
    for name, (seconds, peak) in measured.items():
        size = PLANES[name] * SIDE**2 * 2 / 1e9
        print(
            f"| {PLANES[name]}×{SIDE}×{SIDE} | {size:.2f} GB "
            f"| {seconds:.1f} s | {peak / 1e9:.2f} GB "
            f"| {error_in_holes(folders[name]):.1f} |"
        )
        shutil.rmtree(folders[name] / "out.zarr")
    ratio, peak = measured["whole"][0] / measured["tenth"][0], measured["whole"][1]
    print(f"Ten times the data takes {ratio:.1f} times as long.")
    if ratio > MAX_TIME_RATIO or peak > MAX_PEAK_BYTES:
        sys.exit("a target is missed")


if __name__ == "__main__":
    main()
