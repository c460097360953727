"""Score photon noise, a wide range of brightness, few counts and grain."""

import numpy as np
import tifffile
from common import (
    erase,
    hole_psnr,
    parser_with_data,
    print_header,
    print_row,
    psnr,
    read_png,
    rms,
)
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

from napari_qwp import inpaint


def photon(data):
    """Denoise real confocal frames, in their own dtype."""
    print_header("Frame", "Noisy", '`sigma="auto"`', "Change in the mean")
    scores = []
    for path in sorted((data / "photon").glob("*_noisy.tif")):
        name = path.stem.removesuffix("_noisy")
        noisy = tifffile.imread(path)
        clean = tifffile.imread(path.with_stem(f"{name}_clean"))
        result = inpaint(noisy, sigma="auto")
        scores.append((psnr(noisy, clean), psnr(result, clean)))
        change = result.mean() / noisy.mean() - 1
        print_row(name, *(f"{score:.2f}" for score in scores[-1]), f"{change:+.2%}")
    print_row("Mean", *(f"{score:.2f}" for score in np.mean(scores, axis=0)), "")


def diffraction(data):
    """Hide strips of a Pilatus frame, and score them on a log scale."""
    frame = tifffile.imread(data / "damaged" / "pilatus_gaps.tif")[230:610, 200:700]
    hidden = np.zeros(frame.shape, bool)
    hidden[50:67] = hidden[290:307] = hidden[:, 100:107] = True
    missing = hidden | (frame < 0)
    damaged = erase(frame, missing)
    fills = {
        "biharmonic": inpaint_biharmonic(damaged.astype(float), missing),
        "fast": inpaint(damaged, missing, quality="fast"),
        "balanced": inpaint(damaged, missing),
    }
    print_header("Pilatus strips", "RMS error of log(1 + counts)")
    for name, fill in fills.items():
        logs = (np.log1p(plane.clip(0)) for plane in (fill, frame))
        print_row(name, f"{rms(*logs, hidden & (frame >= 0)):.2f}")


def dark_field(data):
    """Fill three stains of chromosomes, and give the lead over a biharmonic fill."""
    image = tifffile.imread(data / "colour" / "fluo_chromosomes.tif")[328:712, 502:886]
    names = "blots", "dust", "text"
    masks = [read_png(data / "plane-masks" / f"{name}.png") > 127 for name in names]
    print_header("Channel", *names)
    for channel, clean in enumerate(np.moveaxis(image, -1, 0)):
        cells = []
        for missing in masks:
            damaged = erase(clean, missing)
            peer = inpaint_biharmonic(damaged.astype(float), missing)
            score = hole_psnr(inpaint(damaged, missing), clean, missing)
            cells.append(
                f"{score:.2f} ({score - hole_psnr(peer, clean, missing):+.2f})"
            )
        print_row(channel, *cells)


def few_counts(_):
    """Fill dead columns in integer frames, and give the share of the mean kept."""
    missing = np.broadcast_to(np.arange(256) % 16 == 8, (256, 256))
    print_header("Counts a pixel", "Without grain", "With grain")
    for rate in 0.05, 0.15, 0.7, 2:
        movie = np.random.default_rng(0).poisson(rate, (6, 256, 256)).astype(np.uint8)
        fills = (inpaint(movie, missing, grain=grain) for grain in (False, True))
        print_row(rate, *(f"{fill[:, missing].mean() / rate:.2f}" for fill in fills))


def grain(_):
    """Give the strength of the grain in holes, as a share of that around them."""
    rows, columns = np.indices((288, 288)) % 96 - 48
    distance = np.hypot(rows, columns)
    white = np.random.default_rng(0).normal(size=distance.shape)
    print_header("Blur of the grain, pixels", "Strength")
    for blur in 0, 1, 2, 3:
        scan = ndimage.gaussian_filter(white, blur)
        fill = inpaint(scan, distance < 20, grain=True)[distance < 17]
        print_row(blur, f"{fill.std() / scan.std():.2f}")


def main():
    """Run the cases that are asked for."""
    every = photon, diffraction, dark_field, few_counts, grain
    cases = {case.__name__: case for case in every}
    parser = parser_with_data(__doc__)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    arguments = parser.parse_args()
    for name in arguments.cases:
        cases[name](arguments.data)


if __name__ == "__main__":
    main()
