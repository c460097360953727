"""Score stack_axis on time lapses, and on stacks whose neighbours are of no use."""

import numpy as np
import tifffile
from common import (
    discs,
    erase,
    hole_psnr,
    parser_with_data,
    print_header,
    print_row,
    read_png,
)
from skimage.restoration import inpaint_biharmonic

from napari_qwp import inpaint

RADIUS = 8
# One hole to this many pixels hides about 5% of a slice.
PIXELS_PER_HOLE = 4000


def stacks(data):
    """Yield each stack with its name."""
    for path in sorted((data / "stacks").glob("timelapse_*.tif")):
        yield path.stem, tifffile.imread(path).astype(float)
    pictures = [read_png(path) for path in sorted((data / "standard").glob("*.png"))]
    yield "a scene cut at every slice", np.stack(pictures)[:, 128:384, 128:384]
    for step in 3, 12:
        moved = [np.roll(pictures[1], step * k, axis=(0, 1)) for k in range(6)]
        yield f"a photo moving {step} px a slice", np.stack(moved)[:, 128:384, 128:384]


def main():
    """Print the PSNR in holes that are placed anew in each slice."""
    data = parser_with_data(__doc__).parse_args().data
    print_header(
        "Stack",
        "Slice by slice",
        "3D biharmonic",
        "`stack_axis=0`",
        "Over slices",
        "Over biharmonic",
    )
    for name, clean in stacks(data):
        rng, count = np.random.default_rng(0), clean[0].size // PIXELS_PER_HOLE
        missing = np.stack([discs(plane.shape, RADIUS, count, rng) for plane in clean])
        damaged = erase(clean, missing)
        results = (
            inpaint(damaged, missing),
            inpaint_biharmonic(damaged, missing),
            inpaint(damaged, missing, stack_axis=0),
        )
        *others, joint = (hole_psnr(result, clean, missing) for result in results)
        scores = (f"{score:.2f}" for score in (*others, joint))
        print_row(name, *scores, *(f"{joint - other:+.2f}" for other in others))


if __name__ == "__main__":
    main()
