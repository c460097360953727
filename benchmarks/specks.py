"""Score the speck finder on film scans, cosmic rays, sensor dust and clean planes.

Usage: python benchmarks/specks.py DATA_FOLDER

In a scan, damage is where it is brighter than an expert's retouching by 20, after a
blur of 0.6 pixels. A speck is a part of that of three pixels or more, and is found if
a mark touches it. Good pixels are more than three steps from any damage.
"""

import time

import numpy as np
import tifffile
from common import discs, parser_with_data, print_header, print_row, read_png
from PIL import Image
from scipy import ndimage
from skimage import data

from napari_qwp import find_hot_pixels, find_specks

# Each shadow on the sensor: its place as shares of the sides, and its deviation.
SHADOWS = [(0.2, 0.25, 2), (0.25, 0.75, 3), (0.5, 0.5, 4), (0.8, 0.2, 6), (0.8, 0.8, 4)]
SHADOW_DEPTHS = (0.1, 0.3)
PAN_SIDE, PAN_FRAMES, PAN_STEP = 192, 12, (7, 13)
# How far a cosmic ray is above its column's median, where the sky lines run.
RAY_HEIGHT = 150


def read_colour(path):
    """Read a picture as RGB."""
    return np.asarray(Image.open(path).convert("RGB"))


def film_figures(damaged, clean, found):
    """Return the shares of the specks that are found and of the good pixels marked."""
    excess = (damaged.astype(float) - clean).mean(axis=-1)
    damage = ndimage.gaussian_filter(excess, 0.6) > 20
    labels, _ = ndimage.label(damage, np.ones((3, 3)))
    specks = np.flatnonzero(np.bincount(labels.ravel())[1:] >= 3) + 1
    good = ~ndimage.binary_dilation(damage, iterations=3)
    return f"{np.isin(specks, labels[found]).mean():.0%}", f"{found[good].mean():.2%}"


def whitened(photo, cover):
    """Lay white over a photo, as dust on a negative does."""
    return (photo + (255 - photo) * cover[..., None]).round().astype(np.uint8)


def film_cases(folder):
    """Yield the scans, and photos with the first scan's dust or with thick specks."""
    scans = {
        name: [
            read_colour(folder / "film" / f"{name}_{kind}.jpg")
            for kind in ("damaged", "expert")
        ]
        for name in ("camera", "grainy")
    }
    for name, (damaged, clean) in scans.items():
        yield f"`{name}`", damaged, clean
    finer = [
        ndimage.zoom(scan[:400, 300:800], (2, 2, 1), float) for scan in scans["camera"]
    ]
    yield "a part of `camera`, enlarged twice", *finer
    damaged, clean = (scan.mean(axis=-1) for scan in scans["camera"])
    near = ndimage.binary_dilation(damaged - clean > 20, iterations=3)
    dust = near * ((damaged - clean) / (256 - clean)).clip(0, 1)
    photos = {
        name: read_colour(folder / "colour" / f"{name}.png")
        for name in ("kodim08", "kodim23")
    }
    for name in "astronaut", "coffee", "chelsea", "rocket":
        photos[name] = getattr(data, name)()
    for name, photo in photos.items():
        cover = dust[: photo.shape[0], : photo.shape[1]]
        yield f"{name}, with the dust of `camera`", whitened(photo, cover), photo
    photo, rng = photos["kodim23"], np.random.default_rng(0)
    thick = sum(discs(photo.shape[:2], radius, 8, rng) for radius in (2, 4, 6, 8))
    cover = 0.8 * ndimage.gaussian_filter(1.0 * (thick > 0), 0.8)
    yield "kodim23, with discs of radius 2 to 8", whitened(photo, cover), photo


def report_film(folder):
    """Print the figures of each scan, beside those of the hot-pixel finder."""
    print_header(
        "Picture", "Found", "Good marked", "Found as hot pixels", "s/megapixel"
    )
    for name, damaged, clean in film_cases(folder):
        hot = find_hot_pixels(damaged, channel_axis=-1)
        start = time.process_time()
        found = find_specks(damaged, channel_axis=-1)
        pace = (time.process_time() - start) / found.size * 1e6
        as_hot, _ = film_figures(damaged, clean, hot)
        print_row(name, *film_figures(damaged, clean, found), as_hot, f"{pace:.1f}")


def report_rays(folder):
    """Print how much of the cosmic rays is marked, and of the rest of the spectrum."""
    frame = tifffile.imread(folder / "damaged" / "gmos_cosmic_rays.tif")
    rays = frame - np.median(frame, axis=0) > RAY_HEIGHT
    found = find_specks(frame)
    stray = found & ~ndimage.binary_dilation(rays, iterations=3)
    print(f"\nCosmic rays: {found[rays].mean():.0%} marked; stray marks: {stray.sum()}")


def stacks(folder):
    """Yield pans across pictures, and real stacks."""
    for name in "kodim08", "kodim23", "histology_ihc":
        picture = read_png(folder / "colour" / f"{name}.png")
        corners = np.outer(range(PAN_FRAMES), PAN_STEP)
        frames = [picture[row:, col:][:PAN_SIDE, :PAN_SIDE] for row, col in corners]
        yield f"a pan across {name}", np.array(frames)
    for name in "bmx_pan", "em_sections", "ctc_cells", "nuclei_z", "pc12_drift":
        yield name, tifffile.imread(folder / "moving" / f"{name}.tif")


def report_sensor(folder):
    """Print how many soft shadows are found in each stack."""
    depths = (f"Found of {len(SHADOWS)}, {depth:.0%} deep" for depth in SHADOW_DEPTHS)
    print_header("Stack", *depths, "Marked without dust")
    for name, stack in stacks(folder):
        rows, cols = np.indices(stack.shape[1:])
        places = (np.array(SHADOWS)[:, :2] * rows.shape).astype(int)
        shade = sum(
            np.exp(-((rows - row) ** 2 + (cols - col) ** 2) / (2 * width**2))
            for (row, col), (*_, width) in zip(places, SHADOWS, strict=True)
        )
        dusty = ((stack * (1 - depth * shade)).round() for depth in SHADOW_DEPTHS)
        found = (find_specks(one)[tuple(places.T)].sum() for one in dusty)
        print_row(name, *found, f"{find_specks(stack).mean():.2%}")


def report_clean(folder):
    """Print the share that is marked in planes without any damage."""
    paths = sorted((folder / "planes").glob("*.tif"))
    planes = {path.stem: tifffile.imread(path) for path in paths}
    planes["hubble_deep_field"] = data.hubble_deep_field()[:384, :384].mean(axis=-1)
    print_header("Plane", "Marked", "With `threshold=2`")
    for name, plane in planes.items():
        shares = (find_specks(plane, threshold=limit).mean() for limit in (1, 2))
        print_row(name, *(f"{share:.2%}" for share in shares))


def main():
    """Run the benchmark."""
    folder = parser_with_data(__doc__).parse_args().data
    for report in report_film, report_rays, report_sensor, report_clean:
        report(folder)


if __name__ == "__main__":
    main()
