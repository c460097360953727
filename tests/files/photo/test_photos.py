from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps
from PIL.PngImagePlugin import PngInfo

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ORIENTATION, CAMERA = 274, 272
# What a camera does to the upright picture before it stores it.
STORING = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_90,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_270,
}


def opened(path):
    with Image.open(path) as image:
        image.load()
        return image


def save_turned(pixels, path, orientation):
    exif = Image.Exif()
    exif.update({ORIENTATION: orientation, CAMERA: "Box"})
    Image.fromarray(pixels).transpose(STORING[orientation]).save(path, exif=exif)


@pytest.mark.parametrize(
    ("dtype", "samples"), [("u1", ()), ("u1", 2), ("u1", 3), ("u1", 4), ("u2", ())]
)
def test_png_keeps_its_mode_and_metadata(bench, dtype, samples):
    pixels, text = bench.pixels(dtype=dtype, samples=samples), PngInfo()
    text.add_text("Title", "Größe")
    text.add(b"gAMA", (45455).to_bytes(4))
    Image.fromarray(pixels).save(
        "in.png", icc_profile=ICC, dpi=(300, 600), pnginfo=text
    )
    bench.ok("in.png", "out.png")
    image, channel_axis = opened("out.png"), -1 if samples else None
    assert_array_equal(
        np.array(image), bench.filled(pixels, channel_axis=channel_axis), strict=True
    )
    bench.check_record(image.info.pop("napari_qwp"))
    assert image.info == opened("in.png").info


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_png_keeps_16_bit_colour(bench, samples):
    pixels = bench.pixels(dtype=np.uint16, samples=samples)
    Path("in.png").write_bytes(imagecodecs.png_encode(pixels))
    bench.ok("in.png", "out.png")
    result = imagecodecs.png_decode(Path("out.png").read_bytes())
    assert_array_equal(result, bench.filled(pixels, channel_axis=-1), strict=True)
    bench.check_record(opened("out.png").info["napari_qwp"])


def test_a_profile_and_density_pass_from_tiff_to_16_bit_png(bench):
    pixels = bench.pixels(dtype=np.uint16, samples=3)
    tifffile.imwrite("in.tif", pixels, iccprofile=ICC, resolution=(254, 254))
    bench.ok("in.tif", "out.png")
    info = opened("out.png").info
    assert (info["icc_profile"], info["dpi"]) == (ICC, (254, 254))


def test_a_palette_photo_is_filled_in_colour(bench):
    image = Image.fromarray(bench.pixels(samples=3)).quantize(32)
    image.save("in.png")
    assert "palette is replaced by colours" in bench.ok("in.png", "out.png").err
    expected = bench.filled(np.array(image.convert("RGB")), channel_axis=-1)
    assert_array_equal(opened("out.png"), expected)


def test_a_transparent_colour_becomes_alpha(bench):
    pixels = bench.pixels(samples=3)
    pixels[30:] = 9
    Image.fromarray(pixels).save("in.png", transparency=(9, 9, 9))
    bench.ok("in.png", "out.png")
    assert_array_equal(np.array(opened("out.png"))[..., 3] == 0, pixels[..., 0] == 9)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_keeps_its_metadata_and_says_that_it_is_lossy(bench, mode):
    exif = Image.Exif()
    exif[CAMERA] = "Box"
    image = Image.fromarray(bench.pixels(samples=3)).convert(mode)
    image.save("in.jpg", icc_profile=ICC, dpi=(300, 300), exif=exif, comment="Hello")
    assert "JPEG is lossy" in bench.ok("in.jpg", "out.jpg").err
    result, pixels = opened("out.jpg"), np.array(opened("in.jpg"))
    expected = bench.filled(pixels, channel_axis=None if mode == "L" else -1)
    assert_allclose(np.array(result, int), expected, atol=10)
    assert (result.mode, result.getexif()[CAMERA]) == (mode, "Box")
    assert (result.info["icc_profile"], result.info["dpi"]) == (ICC, (300, 300))
    bench.check_record(result.info["comment"].removeprefix(b"Hello\nnapari_qwp = "))
    assert "skipped" in bench.ok("in.jpg", "out.jpg").out


@pytest.mark.parametrize("orientation", STORING)
def test_image_and_mask_are_each_turned_upright(bench, orientation):
    save_turned(pixels := bench.pixels(samples=3), "in.png", orientation)
    save_turned(bench.hole, "turned.png", 2 + orientation % 7)
    assert "turned upright" in bench.ok("in.png", "out.png", mask="turned.png").err
    result = opened("out.png")
    assert_array_equal(result, bench.filled(pixels, channel_axis=-1))
    assert dict(result.getexif()) == {ORIENTATION: 1, CAMERA: "Box"}


@pytest.mark.parametrize("name", ["in.jpg", "in.tif"])
def test_every_format_follows_the_same_rule(bench, name):
    save_turned(bench.pixels(), name, 6)
    bench.ok(name, "out.png")
    stored = tifffile.imread(name) if name == "in.tif" else np.array(opened(name))
    upright = np.rot90(stored, -1)
    assert_array_equal(opened("out.png"), bench.filled(upright))


@pytest.mark.parametrize("name", ["out.png", "out.tif"])
def test_a_mask_of_the_stored_pixels_needs_as_stored(bench, name):
    save_turned(bench.pixels(), "in.png", 6)
    Image.fromarray(np.rot90(bench.hole)).save("stored.png")
    assert "rotated (see --as-stored)" in bench.refused(
        "in.png", name, mask="stored.png"
    )
    bench.ok("in.png", name, "--as-stored", mask="stored.png")
    shown = np.array(ImageOps.exif_transpose(opened(name)))
    assert_array_equal(shown != bench.pixels(), bench.hole)


@pytest.mark.parametrize(
    ("output", "pixels", "options", "cause"),
    [
        ("out.png", {"dtype": "f4"}, {}, "PNG cannot hold float32"),
        ("out.png", {"dtype": "i2"}, {}, "PNG cannot hold int16"),
        ("out.png", {"samples": 4}, {"photometric": "separated"}, "cannot hold CMYK"),
        ("out.jpg", {"dtype": "u2"}, {}, "JPEG cannot hold uint16"),
        ("out.jpg", {"samples": 4}, {}, "JPEG cannot hold alpha"),
        ("out.jpg", {}, {"resolution": (1e6, 1e6)}, "cannot hold a pixel size"),
        ("out.ome.tif", {"dtype": "f2"}, {}, "OME-TIFF cannot hold it"),
    ],
)
def test_a_format_that_cannot_hold_the_data_is_refused(
    bench, output, pixels, options, cause
):
    tifffile.imwrite("in.tif", bench.pixels(**pixels), **options)
    assert cause in bench.refused("in.tif", output)
    assert sorted(path.name for path in Path().iterdir()) == ["in.tif", "mask.png"]


def test_three_slices_do_not_become_a_colour_png(bench):
    tifffile.imwrite("in.tif", bench.pixels(3), imagej=True, metadata={"axes": "ZYX"})
    assert "PNG holds one plane, not 3×40×56" in bench.refused("in.tif", "out.png")


def test_an_animation_is_not_cut_to_its_first_frame(bench):
    first, second = map(Image.fromarray, bench.pixels(2))
    first.save("in.png", save_all=True, append_images=[second])
    assert "animation" in bench.refused("in.png", "out.png")
