"""BMP and WebP, which are read as images and as masks, and written as PNG."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from napari_qwp.files import formats
from napari_qwp.files.masks import read_mask


@pytest.mark.parametrize(
    ("name", "samples"), [("a.bmp", ()), ("a.bmp", 3), ("a.webp", 3), ("a.webp", 4)]
)
def test_an_image_is_filled_and_written_as_png(bench, name, samples):
    pixels = bench.pixels(samples=samples)
    Image.fromarray(pixels).save(name, lossless=True, exact=True)
    bench.ok(name, "out/")
    filled = np.array(Image.open("out/a.png"))
    assert_array_equal(filled[~bench.hole], pixels[~bench.hole])
    assert filled[bench.hole].all()
    assert "must end in" in bench.refused(name, f"b{name}", status=2)


def test_a_palette_gives_its_colours(bench):
    image = Image.fromarray(bench.pixels(samples=3)).quantize(20)
    image.save("a.bmp")
    picture = formats.read(Path("a.bmp")).in_colours()
    assert_array_equal(picture.pixels, image.convert("RGB"))


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        *(("m.bmp", mode, {}) for mode in ("1", "L", "P", "RGB")),
        ("m.webp", "L", {"lossless": True}),
        ("m.webp", "L", {"quality": 70}),
    ],
)
def test_a_mask_marks_what_was_painted(bench, name, mode, options):
    Image.fromarray(bench.hole).convert(mode).save(name, **options)
    assert_array_equal(read_mask(Path(name)).pixels, bench.hole)


def test_a_webp_is_turned_upright_and_keeps_its_metadata(bench):
    exif, pixels = Image.Exif(), bench.pixels(samples=3)
    exif.update({274: 6, 315: "the artist"})
    turned = Image.fromarray(np.rot90(pixels))
    turned.save("a.webp", lossless=True, exif=exif, xmp=b"<rights/>")
    bench.ok("a.webp", "out/")
    with Image.open("out/a.png") as saved:
        assert_array_equal(np.array(saved)[~bench.hole], pixels[~bench.hole])
        assert dict(saved.getexif()) == {274: 1, 315: "the artist"}
        assert saved.info["xmp"] == b"<rights/>"


def test_no_frame_of_an_animation_is_dropped(bench):
    frames = bench.pixels(3, samples=3)
    first, *others = map(Image.fromarray, frames)
    first.save("a.webp", lossless=True, save_all=True, append_images=others)
    assert "write .tif" in bench.refused("a.webp", "out/")
    assert "timing of its frames" in bench.ok("a.webp", "a.tif").err
    colours = tifffile.imread("a.tif")[..., :3]
    assert_array_equal(colours[:, ~bench.hole], frames[:, ~bench.hole])


@pytest.mark.parametrize("name", ["a.bmp", "a.webp"])
def test_added_bytes_are_named_and_missing_ones_refused(bench, name):
    Image.fromarray(bench.pixels(samples=3)).save(name)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data + b"a video")
    assert "7 bytes of trailing data" in bench.ok(name, "out/").err
    Path(name).write_bytes(data[:-100])
    assert "truncated or damaged" in bench.refused(name, "b.png")


def test_a_sound_bmp_of_an_unknown_kind_is_not_called_damaged(bench):
    Image.fromarray(bench.pixels(samples=3)).save("a.bmp")
    data = bytearray(Path("a.bmp").read_bytes())
    data[30] = 5  # Says that the pixels are a PNG.
    Path("a.bmp").write_bytes(data)
    message = bench.refused("a.bmp", "out/")
    assert "compression" in message
    assert "damaged" not in message
