"""Score wide holes in eight scenes, with and without texture, and draw them."""

import runpy
import time
from pathlib import Path

import numpy as np
import tifffile
from common import hole_psnr, parser_with_data, print_header, print_row, read_png
from PIL import Image, ImageDraw

from napari_qwp import inpaint

FILLS = {
    "Default": {},
    "With grain": {"grain": True},
    "With texture": {"texture": True},
}
# The hole and a little around it.
CROP = np.s_[56:168, 48:176]
SHOWN = np.s_[40:184, 40:184]


def main():
    """Print a row for each kind of fill, and then one for each scene."""
    parser = parser_with_data(__doc__)
    parser.add_argument(
        "--perceptual",
        type=Path,
        help="a Python file that defines distance(picture, clean), to score with too",
    )
    parser.add_argument("--sheet", type=Path, help="where to save a contact sheet")
    parser.add_argument("--seeds", type=int, default=3, help="how many to average over")
    arguments = parser.parse_args()
    distance = None
    if arguments.perceptual:
        distance = runpy.run_path(str(arguments.perceptual))["distance"]
    folder = arguments.data / "wide"
    missing = read_png(folder / "mask.png") > 127
    scenes = {path.stem: tifffile.imread(path) for path in sorted(folder.glob("*.tif"))}
    timed_fill(next(iter(scenes.values())), missing, texture=True)  # compiles
    pictures, scores = {"Original": scenes}, {}
    for name, options in FILLS.items():
        pictures[name], scores[name] = {}, []
        for scene, clean in scenes.items():
            runs = []
            for seed in range(arguments.seeds if options else 1):
                result, seconds = timed_fill(clean, missing, seed=seed, **options)
                pictures[name].setdefault(scene, result)
                crops = (image[CROP].astype(float) for image in (result, clean))
                far = distance(*crops) if distance else np.nan
                runs.append((hole_psnr(result, clean, missing), far, seconds))
            scores[name].append(np.mean(runs, axis=0))
    print_header("Fill", "PSNR in the hole", "Perceptual distance", "Time")
    default_seconds = np.mean(scores["Default"], axis=0)[2]
    for name, rows in scores.items():
        psnr, far, seconds = np.mean(rows, axis=0)
        shown = f"{far:.3f}" if distance else "–"
        print_row(name, f"{psnr:.2f}", shown, f"{seconds / default_seconds:.2f}×")
    print_header("Scene", *FILLS)
    for scene, *cells in zip(scenes, *scores.values(), strict=True):
        print_row(
            scene,
            *(f"{c[0]:.2f}" + (f", {c[1]:.3f}" if distance else "") for c in cells),
        )
    if arguments.sheet:
        contact_sheet(pictures).save(arguments.sheet)


def timed_fill(clean, missing, **options):
    """Return the fill of an erased scene, and the processor time that it took."""
    erased = clean.copy()
    erased[missing] = 0
    start = time.process_time()
    channel_axis = -1 if clean.ndim == 3 else None
    result = inpaint(erased, missing, channel_axis=channel_axis, workers=1, **options)
    return result, time.process_time() - start


def contact_sheet(pictures):
    """Return a labelled row for each kind of fill, with a column for each scene."""
    rows = []
    for results in pictures.values():
        cells = []
        for scene, clean in pictures["Original"].items():
            shade = (results[scene][SHOWN] - float(clean.min())) / float(np.ptp(clean))
            colours = np.atleast_3d(shade.clip(0, 1)) * [255, 255, 255]
            cells.append(np.pad(colours, [(16, 2), (2, 2), (0, 0)]))
        rows.append(np.hstack(cells).astype(np.uint8))
    sheet = Image.fromarray(np.vstack(rows))
    for number, name in enumerate(pictures):
        ImageDraw.Draw(sheet).text((4, 2 + number * len(rows[0])), name)
    return sheet


if __name__ == "__main__":
    main()
