from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from napari_qwp.files.zarr import writer

WINDOW = {"min": 0, "max": 65535, "start": 3, "end": 900}


def write_image(path, pixels, version):
    """Write a CZYX image with two levels and a label image."""
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    datasets = [
        {
            "path": f"s{level}",
            "coordinateTransformations": [
                {"type": "scale", "scale": [1, 2, 0.5 * 2**level, 0.25 * 2**level]},
                {"type": "translation", "translation": [0, 7, 8, 9]},
            ],
        }
        for level in range(2)
    ]
    channels = [{"label": name, "color": "00FF00", "window": WINDOW} for name in "AB"]
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    ome["omero"] = {"channels": channels}
    if version == "0.4":
        ome["multiscales"][0]["version"] = version
        root = zarr.create_group(path, zarr_format=2, attributes=ome)
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    else:
        root = zarr.create_group(path, attributes={"ome": ome | {"version": version}})
        options = {"dimension_names": list("czyx"), "shards": (1, 2, 32, 32)}
    for name, level in (("s0", pixels), ("s1", pixels[..., ::2, ::2])):
        root.create_array(name, data=level, chunks=(1, 2, 16, 16), **options)
    root.create_array("spots", data=np.arange(4))
    return root


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_keeps_its_layout_and_gets_a_new_pyramid(bench, version, either_way):
    pixels = bench.pixels(2, 3, dtype=np.uint16)
    source = write_image("in.ome.zarr", pixels, version)
    bench.ok("in.ome.zarr", "out.ome.zarr")
    yaozarrs.validate_zarr_store("out.ome.zarr")
    root, expected = (
        zarr.open_group("out.ome.zarr"),
        bench.filled(pixels, channel_axis=0),
    )
    assert_array_equal(root["s0"][:], expected, strict=True)
    means = expected.reshape(2, 3, 20, 2, 28, 2).mean(axis=(3, 5))
    assert_allclose(root["s1"][:], means, atol=0.5)
    assert root["s0"].metadata == source["s0"].metadata
    assert_array_equal(root["spots"], np.arange(4))
    attributes = dict(root.attrs)
    bench.check_record(attributes.pop("napari_qwp"))
    assert attributes == dict(source.attrs)
    assert "skipped" in bench.ok("in.ome.zarr", "out.ome.zarr").out


def test_ome_zarr_becomes_ome_tiff(bench, either_way):
    write_image("in.zarr", pixels := bench.pixels(2, 3), "0.5")
    bench.ok("in.zarr", "out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.series[0].axes == "CZYX"
        assert_array_equal(tiff.asarray(), bench.filled(pixels, channel_axis=0))
        described = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [described[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.25, 0.5, 2]
    assert [channel["Name"] for channel in described["Channel"]] == ["A", "B"]


def test_a_hyperstack_becomes_ome_zarr(bench, monkeypatch, either_way):
    monkeypatch.setattr(writer, "COARSEST_SIDE", 10)
    pixels = bench.pixels(3, 2, dtype=np.uint16)
    metadata = {
        "axes": "ZCYX",
        "unit": "micron",
        "spacing": 3,
        "Labels": list("ABABAB"),
    }
    tifffile.imwrite(
        "in.tif", pixels, imagej=True, resolution=(4, 2), metadata=metadata
    )
    bench.ok("in.tif", "out.zarr")
    yaozarrs.validate_zarr_store("out.zarr")
    root = zarr.open_group("out.zarr")
    assert_array_equal(root["0"], bench.filled(pixels, channel_axis=1).swapaxes(0, 1))
    assert root["3"].shape == (2, 3, 5, 7)
    (image,) = root.attrs["ome"]["multiscales"]
    assert [axis.get("unit") for axis in image["axes"]] == [None] + ["micrometer"] * 3
    scales = [
        level["coordinateTransformations"][0]["scale"] for level in image["datasets"]
    ]
    assert scales[:2] == [[1, 3, 0.5, 0.25], [1, 3, 1, 0.5]]
    assert [one["label"] for one in root.attrs["ome"]["omero"]["channels"]] == [
        "A",
        "B",
    ]


def test_a_photo_comes_back_from_zarr_with_alpha_and_profile(bench):
    pixels = bench.pixels(samples=4)
    Image.fromarray(pixels).save("in.png", icc_profile=b"profile", dpi=(254, 254))
    bench.ok("in.png", "between.zarr")
    yaozarrs.validate_zarr_store("between.zarr")
    bench.ok("between.zarr", "out.png")
    with Image.open("out.png") as image:
        assert_array_equal(image, bench.filled(pixels, channel_axis=-1))
        assert (image.info["icc_profile"], image.info["dpi"]) == (
            b"profile",
            (254, 254),
        )


@pytest.mark.parametrize(("version", "dtype"), [(2, ">u2"), (3, "f4")])
def test_a_plain_array_stays_one(bench, version, dtype, either_way):
    pixels = bench.pixels(5, dtype=dtype)
    options = {"zarr_format": version, "attributes": {"who": "me"}}
    zarr.create_array("in.zarr", data=pixels, chunks=(2, 9, 17), **options)
    bench.ok("in.zarr", "out.zarr")
    result = zarr.open_array("out.zarr")
    assert_array_equal(result[:], bench.filled(pixels))
    assert (result.chunks, result.dtype) == ((2, 9, 17), pixels.dtype)
    assert result.attrs["who"] == "me"
    bench.check_record(result.attrs["napari_qwp"])


def test_a_plain_array_with_colours_last_says_so(bench):
    zarr.create_array("in.zarr", data=(pixels := bench.pixels(samples=3)))
    assert "taken as colour" in bench.ok("in.zarr", "out.ome.zarr").err
    expected = np.moveaxis(bench.filled(pixels, channel_axis=-1), -1, 0)
    assert_array_equal(zarr.open_group("out.ome.zarr")["0"], expected)


def test_64_bit_integers_pass_from_tiff(bench):
    tifffile.imwrite("in.tif", pixels := bench.pixels().astype(np.uint64))
    bench.ok("in.tif", "out.zarr")
    assert_array_equal(
        zarr.open_group("out.zarr")["0"][:], bench.filled(pixels), strict=True
    )


def test_a_mask_can_be_a_store_too(bench, either_way):
    holes = np.stack([bench.hole, np.zeros_like(bench.hole)] * 3)
    zarr.create_array("mask.zarr", data=holes * np.uint16(7), chunks=(1, 20, 20))
    zarr.create_array("in.zarr", data=(pixels := bench.pixels(6)), chunks=(1, 40, 56))
    assert "2.50%" in bench.ok("in.zarr", "out.zarr", mask="mask.zarr").out
    expected = np.where(holes, bench.filled(pixels), pixels)
    assert_array_equal(zarr.open_array("out.zarr"), expected)


def test_a_collection_points_to_its_images(bench):
    zarr.create_group("in.zarr", attributes={"ome": {"bioformats2raw.layout": 3}})
    write_image("in.zarr/0", bench.pixels(2, 1), "0.5")
    assert "its only member, 0, is used" in bench.ok("in.zarr", "only.zarr").err
    write_image("in.zarr/1", pixels := bench.pixels(2, 2), "0.5")
    assert f"--series from 0 ({Path('in.zarr/0')})" in bench.refused(
        "in.zarr", "out.zarr"
    )
    bench.ok("in.zarr", "out.zarr", "--series", 1)
    assert zarr.open_group("out.zarr")["s0"].shape == pixels.shape


def test_a_damaged_chunk_is_named_and_leaves_nothing(bench, either_way):
    zarr.create_array("in.zarr", data=bench.pixels(5), chunks=(1, 40, 56))
    Path("in.zarr/c/4/0/0").write_bytes(b"nonsense")
    assert "in.zarr: the file is truncated or damaged" in bench.refused(
        "in.zarr", "o.zarr"
    )
    assert sorted(path.name for path in Path().iterdir()) == ["in.zarr", "mask.png"]


def test_wrong_ome_metadata_is_named(bench):
    zarr.create_group("in.zarr", attributes={"multiscales": [{"datasets": []}]})
    error = bench.refused("in.zarr", "out.zarr")
    assert "in.zarr: it is not OME-Zarr 0.4 or 0.5: multiscales.0.axes" in error
