"""Score the 80 cells of the paper's tables, as the difference from its PSNR in dB."""

from collections import defaultdict

import numpy as np
from common import (
    erase,
    parser_with_data,
    print_header,
    print_row,
    psnr,
    read_png,
    read_rows,
)
from skimage.metrics import structural_similarity

from napari_qwp import inpaint

# Each run's options, and the paper's column that it is held against.
RUNS = {
    "paper-m1": ({"quality": "paper", "method": "m1"}, "m1"),
    "paper-m2": ({"quality": "paper"}, "m2"),
    "fast": ({"quality": "fast"}, "m2"),
    "balanced": ({}, "m2"),
    "best": ({"quality": "best"}, "m2"),
}


def score(data, cell, options):
    """Return the PSNR and SSIM of one cell."""
    clean = read_png(data / "standard" / f"{cell['image']}.png")
    missing = read_png(data / "standard-masks" / f"mask{cell['mask']}.png") > 127
    sigma = float(cell["sigma"])
    noisy = np.random.default_rng(0).normal(clean, sigma)
    result = inpaint(erase(noisy, missing), missing, sigma=sigma, **options).clip(
        0, 255
    )
    return psnr(result, clean), structural_similarity(result, clean, data_range=255)


def main():
    """Print a row for each run, then every cell of the default run."""
    parser = parser_with_data(__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    arguments = parser.parse_args()
    cells = read_rows(arguments.data / "paper_psnr.csv")
    sigmas = [f"σ = {sigma}" for sigma in dict.fromkeys(c["sigma"] for c in cells)]
    details = defaultdict(list)
    print_header(
        "Run", "Cells", "PSNR", "SSIM", "Against the paper", "Worst cell", *sigmas
    )
    for name in arguments.runs:
        options, column = RUNS[name]
        scores, gains = [], defaultdict(list)
        # The paper has no M1 figures for Mandrill.
        for cell in (cell for cell in cells if cell[column]):
            scores.append(score(arguments.data, cell, options))
            gain = scores[-1][0] - float(cell[column])
            gains[cell["sigma"]].append(gain)
            if not options:
                details[cell["image"], cell["mask"]].append(
                    f"{scores[-1][0]:.2f} ({gain:+.2f})"
                )
        every = np.concatenate(list(gains.values()))
        mean_psnr, mean_ssim = np.mean(scores, axis=0)
        summary = every.mean(), every.min(), *map(np.mean, gains.values())
        print_row(
            name,
            len(every),
            f"{mean_psnr:.2f}",
            f"{mean_ssim:.3f}",
            *(f"{gain:+.2f}" for gain in summary),
        )
    if details:
        print_header("Image", "Mask", *sigmas)
    for names, row in details.items():
        print_row(*names, *row)


if __name__ == "__main__":
    main()
