"""A file's no-data, invalid and transparent pixels feed no fill."""

from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from tifffile import TiffFile, TiffWriter, imread, imwrite

from napari_qwp.files.zarr import writer

HEIGHTS = (np.indices((40, 56)).sum(axis=0) * 3 + 500).astype("f4")
VOID = np.zeros(HEIGHTS.shape, bool)
VOID[6:20, 36:44] = True
LOWEST = np.finfo("f4").min


def geotiff(pixels, value, **options):
    imwrite(
        "in.tif",
        pixels,
        metadata=None,
        extratags=[(42113, "s", 0, str(value), True)],
        **options,
    )


def check(bench, result, value):
    assert_allclose(result[bench.hole], HEIGHTS[bench.hole], atol=8)
    assert_array_equal(result[~bench.hole], np.where(VOID, value, HEIGHTS)[~bench.hole])


@pytest.mark.parametrize(
    ("dtype", "value", "stated"),
    [
        ("f4", -9999, -9999),
        ("f4", LOWEST, "-3.40282e+38"),
        ("u2", 0, "0.0"),
        ("u2", 65535, 65535),
    ],
)
def test_the_value_in_a_geotiff_stays_and_feeds_nothing(
    bench, dtype, value, stated, either_way
):
    geotiff(np.where(VOID, value, HEIGHTS).astype(dtype), stated)
    advice = bench.ok("in.tif", "out.tif", "--find-saturated").err.splitlines()[-1]
    check(bench, imread("out.tif"), value)
    with TiffFile("out.tif") as tiff:
        assert float(tiff.pages[0].tags.valueof(42113)) == float(stated)
    flag = next(word for word in advice.split() if word.startswith("--find-value="))
    bench.ok("in.tif", "whole.tif", flag, mask=None)
    assert_allclose(imread("whole.tif"), HEIGHTS, atol=10)


@pytest.mark.parametrize(
    "options",
    [
        {"fill_value": -9999},
        {"attributes": {"_FillValue": "AAAAAICHw8A="}},
        {"attributes": {"missing_value": -9999}, "zarr_format": 2},
    ],
    ids=str,
)
def test_the_value_in_a_store_reaches_a_tiff(bench, options):
    zarr.create_array("in.zarr", data=np.where(VOID, -9999, HEIGHTS), **options)
    bench.ok("in.zarr", "out.tif")
    check(bench, imread("out.tif"), -9999)
    with TiffFile("out.tif") as tiff:
        assert tiff.pages[0].nodata == -9999


def test_a_pyramid_mixes_no_value_with_no_data(bench, monkeypatch):
    monkeypatch.setattr(writer, "COARSEST_SIDE", 5)
    geotiff(np.where(np.roll(VOID, 1), -9999, HEIGHTS), -9999)
    bench.ok("in.tif", "out.zarr")
    root = zarr.open_group("out.zarr")
    assert root.attrs["nodata"] == -9999
    for level in "1234":
        assert ((root[level][:] == -9999) | (root[level][:] >= 500)).all()


@pytest.mark.parametrize("declared", [True, False])
def test_each_band_has_its_own_gaps(bench, declared):
    bands = np.dstack([np.where(np.roll(VOID, n), 0, HEIGHTS) for n in range(3)])
    geotiff(
        bands, 0 if declared else -1, photometric="minisblack", planarconfig="contig"
    )
    outcome = bench.ok("in.tif", "out.tif", "--find-value", 0, mask=None)
    assert imread("out.tif").all() == declared
    assert ("in only some channels" in outcome.err) != declared


@pytest.mark.parametrize("where", ["page", "in.tif.msk", "in.tif.aux.xml"])
def test_validity_is_heeded_wherever_gdal_puts_it(bench, where, either_way):
    invalid = VOID | bench.hole
    with TiffWriter("in.tif") as tiff:
        tiff.write(np.where(invalid, 0, HEIGHTS), metadata=None)
        if where == "page":
            tiff.write(~invalid, photometric="mask", subfiletype=4, metadata=None)
    if where.endswith("msk"):
        imwrite(where, ~invalid * np.uint8(255))
    elif where.endswith("xml"):
        Path(where).write_text("<NoDataValue>0.0E+00</NoDataValue>")
    bench.ok("in.tif", "out.tif")
    with TiffFile("out.tif") as tiff:
        check(bench, tiff.asarray(), 0)
        if not where.endswith("xml"):
            assert_array_equal(tiff.pages[1].asarray(), ~VOID)
    assert "skipped" in bench.ok("in.tif", "out.tif").out


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("value", [-9999, None])
def test_tiles_that_are_left_out_hold_no_data(bench, compression, value, either_way):
    tiles = [HEIGHTS[:32, :32], None, HEIGHTS[32:, :32], HEIGHTS[32:, 32:]]
    tags = [(42113, "s", 0, str(value), True)] if value else []
    options = {"tile": (32, 32), "compression": compression, "extratags": tags}
    imwrite("in.tif", iter(tiles), shape=(40, 56), dtype="f4", **options)
    assert "sparse" in bench.ok("in.tif", "out.tif").err
    with TiffFile("out.tif") as tiff:
        result = tiff.asarray()
        assert_allclose(result[10:14, 8:32], HEIGHTS[10:14, 8:32], atol=8)
        assert result[0, 50] == (value or 0)
        assert value or not tiff.pages[1].asarray()[0, 50]


@pytest.mark.parametrize("kind", ["rgba", "grey", "palette", "premultiplied"])
def test_a_fill_at_the_edge_of_a_cut_out_has_no_fringe(bench, kind, either_way):
    cutout = np.zeros((40, 56, 4), "u1")
    cutout[:, :30] = 230, 200, 180, 255
    image = Image.fromarray(cutout)
    if kind == "premultiplied":
        imwrite("in.png", cutout, extrasamples=["assocalpha"])
    else:
        {"rgba": image, "grey": image.convert("LA"), "palette": image.quantize(2)}[
            kind
        ].save("in.png")
    bench.ok("in.png", "out.tif")
    result = imread("out.tif").astype(float)
    fill = result[bench.hole & (result[..., -1] > 127)]
    colours = fill[:, :-1] * (255 / fill[:, -1:] if kind == "premultiplied" else 1)
    assert len(fill) > 60
    assert np.abs(colours - result[0, 0, :-1]).max() <= 3


@pytest.mark.parametrize("mode", ["RGBA", "LA"])
@pytest.mark.parametrize("depth", [1, 0.4])
def test_a_softly_erased_part_comes_back_opaque(bench, mode, depth):
    distance = np.hypot(*(np.indices((40, 56)) - 20))
    alpha = 1 - depth * np.clip((12 - distance) / 6, 0, 1)
    plain = np.full((40, 56), 90, "u1")
    pixels = np.dstack([np.where(alpha > 0, plain, 0)] * 3 + [np.rint(255 * alpha)])
    Image.fromarray(pixels.astype("u1")).convert(mode).save("in.png")
    bench.ok("in.png", "out.png", mask="in.png")
    with Image.open("out.png") as image:
        assert (np.array(image.convert("LA")) == (90, 255)).all()
    Image.fromarray(distance < 9).save("core.png")
    assert "partly transparent" in bench.ok("in.png", "core.tif", mask="core.png").err


@pytest.mark.parametrize("stated", ["for each band", "as a colour", "as a list"])
def test_several_no_data_values_feed_no_fill(bench, stated):
    bands = np.stack([np.where(VOID, value, HEIGHTS) for value in (-9998, -9999)])
    name, options = "in.tif", {"planarconfig": "separate", "metadata": None}
    if stated == "for each band":
        imwrite(name, bands, **options)
        band = '<PAMRasterBand band="{}"><NoDataValue>{}</NoDataValue></PAMRasterBand>'
        Path("in.tif.aux.xml").write_text(band.format(1, -9998) + band.format(2, -9999))
    elif stated == "as a colour":
        item = (
            '<GDALMetadata><Item name="NODATA_VALUES">-9998 -9999</Item></GDALMetadata>'
        )
        imwrite(name, bands, extratags=[(42112, "s", 0, item)], **options)
    else:
        attributes = {"_FillValue": "NaN", "missing_value": [-9998, -9999]}
        zarr.create_array(name := "in.zarr", data=bands, attributes=attributes)
    bench.ok(name, "out.tif")
    result = imread("out.tif")
    assert_array_equal(result[:, VOID], bands[:, VOID])
    assert np.abs(result - HEIGHTS)[:, ~VOID].max() < 15


@pytest.mark.parametrize(("dtype", "value"), [("i8", 1 - 2**63), ("u8", 2**64 - 1)])
def test_a_64_bit_no_data_value_keeps_its_digits(bench, dtype, value):
    (pixels := HEIGHTS.astype(dtype))[VOID] = value
    geotiff(pixels, value)
    bench.ok("in.tif", "out.tif")
    with TiffFile("out.tif") as tiff:
        assert tiff.pages.first.tags.valueof(42113) == str(value)
        assert_array_equal(tiff.asarray()[VOID], pixels[VOID])
        assert_allclose(tiff.asarray()[~VOID], HEIGHTS[~VOID], atol=15)


def test_the_no_data_of_a_mask_marks_nothing(bench):
    geotiff(np.where(bench.hole, 1, 255).astype("u1"), 255)
    imwrite("image.tif", pixels := bench.pixels())
    assert "marks nothing" in bench.ok("image.tif", "out.tif", mask="in.tif").err
    assert_array_equal(imread("out.tif"), bench.filled(pixels))
