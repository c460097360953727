"""Score the estimate behind sigma="auto" on the standard images under each mask.

Usage: python benchmarks/noise.py DATA_FOLDER [--draws N]
"""

import argparse
import time
from pathlib import Path

import numpy as np
from PIL import Image

from napari_qwp.pipeline.planes.noise import noise_deviation

SIGMAS = (10, 20, 30, 40, 50)
TOLERANCE = 15


def read_folder(folder):
    """Read each PNG file as floats, by name."""
    paths = sorted(folder.glob("*.png"))
    return {path.stem: np.asarray(Image.open(path), float) for path in paths}


def main():
    """Print the error furthest from zero for each image and noise level."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds standard/ and standard-masks/")
    parser.add_argument("--draws", type=int, default=1, help="noise draws per cell")
    arguments = parser.parse_args()
    masks = [m > 127 for m in read_folder(arguments.data / "standard-masks").values()]
    rng = np.random.default_rng(0)
    errors, seconds = [], []
    print("| Image |", " | ".join(f"σ = {sigma}" for sigma in SIGMAS), "|")
    print("| --- " * (len(SIGMAS) + 1) + "|")
    for name, clean in read_folder(arguments.data / "standard").items():
        worst = []
        for sigma in SIGMAS:
            cell = []
            for mask in masks * arguments.draws:
                damaged = np.where(mask, 0, rng.normal(clean, sigma))
                start = time.process_time()
                cell.append(100 * (noise_deviation(damaged, mask) / sigma - 1))
                seconds.append(time.process_time() - start)
            worst.append(max(cell, key=abs))
            errors += cell
        print(f"| {name} |", " | ".join(f"{error:+.1f}%" for error in worst), "|")
    sizes = np.abs(errors)
    print(
        f"\n{np.sum(sizes <= TOLERANCE)} of {len(sizes)} within {TOLERANCE}%;", end=" "
    )
    print(f"mean error {sizes.mean():.1f}%; {np.median(seconds):.2f} CPU seconds each")


if __name__ == "__main__":
    main()
