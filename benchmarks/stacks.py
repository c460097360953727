"""Score and time stack_axis on stacks that move, and on some where it is of no use."""

import time
from functools import partial

import numpy as np
import tifffile
from common import (
    discs,
    erase,
    parser_with_data,
    print_header,
    print_row,
    read_png,
    read_rows,
    rms,
)
from skimage.restoration import inpaint_biharmonic

from napari_qwp import inpaint

RADIUS = 8
# One hole to this many pixels hides about 5% of a slice.
PIXELS_PER_HOLE = 4000
# What comes into the picture with a lost slice is in neither of its neighbours.
BORDER = 12
DAMAGE = {
    "fixed": "The same mask in every slice",
    "moving": "Holes elsewhere in each slice",
    "lost": "A lost slice",
}
METHODS = {
    "Slice by slice": partial(inpaint, workers=1),
    "3D biharmonic": inpaint_biharmonic,
    "`stack_axis=0`": partial(inpaint, stack_axis=0, workers=1),
}


def stacks(data):
    """Yield each stack that gets random holes, with its name."""
    for path in sorted((data / "stacks").glob("timelapse_*.tif")):
        yield path.stem, tifffile.imread(path).astype(float)
    pictures = [read_png(path) for path in sorted((data / "standard").glob("*.png"))]
    yield "a scene cut at every slice", np.stack(pictures)[:, 128:384, 128:384]
    for step in 3, 12:
        moved = [np.roll(pictures[1], step * k, axis=(0, 1)) for k in range(6)]
        yield f"a photo moving {step} px a slice", np.stack(moved)[:, 128:384, 128:384]


def damage(folder, name, kind, shape):
    """Return the pixels to fill and those to score."""
    if kind != "lost":
        mask = tifffile.imread(folder / f"{name}_{kind}_mask.tif") > 0
        return (mask | np.zeros(shape, bool),) * 2
    missing, scored = np.zeros((2, *shape), bool)
    missing[shape[0] // 2] = True
    scored[shape[0] // 2, BORDER:-BORDER, BORDER:-BORDER] = True
    return missing, scored


def compare(clean, missing, scored):
    """Return a cell for each method, and the PSNR of the last."""
    cells, peak = [], float(clean.max()) - float(clean.min())
    for name, method in METHODS.items():
        if name == "Slice by slice" and missing.all(axis=(1, 2)).any():
            cells.append("")
            continue
        damaged = erase(clean, missing)
        if method is inpaint_biharmonic:
            # It would rescale integers.
            damaged = damaged.astype(float)
        start = time.process_time()
        result = method(damaged, missing)
        seconds = time.process_time() - start
        score = 20 * np.log10(peak / rms(result, clean, scored))
        cells.append(f"{score:.2f} ({seconds:.2f} s)")
    return cells, score


def moving_stacks(folder):
    """Print each stack under each kind of damage, and the gains over release 0.1.0."""
    gains = {kind: [] for kind in DAMAGE}
    print_header("Stack", "Damage", *METHODS, "Over 0.1.0")
    for row in read_rows(folder / "release_psnr.csv"):
        name = row["stack"]
        clean = tifffile.imread(folder / f"{name}.tif")
        for kind in DAMAGE:
            cells, score = compare(clean, *damage(folder, name, kind, clean.shape))
            gains[kind].append(score - float(row[kind]))
            print_row(name, kind, *cells, f"{gains[kind][-1]:+.2f}")
    print_header("Damage", "Mean gain over 0.1.0", "Least")
    for kind, title in DAMAGE.items():
        print_row(title, f"{np.mean(gains[kind]):+.2f}", f"{min(gains[kind]):+.2f}")


def random_holes(data):
    """Print the other stacks, with holes that are placed anew in each slice."""
    print_header("Stack", *METHODS)
    for name, clean in stacks(data):
        rng, count = np.random.default_rng(0), clean[0].size // PIXELS_PER_HOLE
        missing = np.stack([discs(plane.shape, RADIUS, count, rng) for plane in clean])
        print_row(name, *compare(clean, missing, missing)[0])


def main():
    """Print the PSNR in the holes, and the processor time."""
    data = parser_with_data(__doc__).parse_args().data
    # Compiles the kernels, or loads them.
    rng = np.random.default_rng(0)
    speck = np.broadcast_to(
        discs((96, 96), 2, 1, rng) | discs((96, 96), RADIUS, 1, rng), (3, 96, 96)
    ).copy()
    compare(rng.random(speck.shape), speck, speck)
    moving_stacks(data / "moving")
    random_holes(data)


if __name__ == "__main__":
    main()
