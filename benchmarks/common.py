"""What the benchmarks share: the data folder's cases, scores and tables."""

import argparse
import csv
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from skimage import draw


def parser_with_data(description):
    """Return a parser whose first argument is the data folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of benchmark data")
    return parser


def read_png(path):
    """Read a grey picture as floats."""
    return np.asarray(Image.open(path).convert("L"), float)


def read_rows(path):
    """Read a CSV file as one dict a row."""
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def peer_cases(data):
    """Yield the plane's name, the mask's name, both arrays and the best peer's PSNR."""
    for row in read_rows(data / "peer_psnr.csv"):
        plane, mask = row.pop("plane"), row.pop("mask")
        clean = tifffile.imread(data / "planes" / f"{plane}.tif")
        missing = read_png(data / "plane-masks" / f"{mask}.png") > 127
        yield plane, mask, clean, missing, max(map(float, row.values()))


def discs(shape, radius, count, rng):
    """Return a mask of discs at random places."""
    mask = np.zeros(shape, bool)
    for centre in rng.integers(shape, size=(count, 2)):
        mask[draw.disk(centre, radius + 0.001, shape=shape)] = True
    return mask


def erase(image, missing):
    """Return an image with nothing left under the mask."""
    return image * ~missing


def rms(result, clean, where=...):
    """Return the RMS error, in a mask or everywhere."""
    return float(np.sqrt(np.mean((result[where].astype(float) - clean[where]) ** 2)))


def psnr(result, clean):
    """Return the PSNR of a whole picture of 0 to 255."""
    return 20 * np.log10(255 / rms(result.clip(0, 255), clean))


def hole_psnr(result, clean, missing):
    """Return the PSNR in the holes, with the clean image's range as the peak."""
    peak = float(clean.max()) - float(clean.min())
    return 20 * np.log10(peak / rms(result, clean, missing))


def print_row(*cells):
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    """Print the head of a Markdown table."""
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))
