"""What a store holds is carried or named, and what is written is a whole store."""

import signal
from pathlib import Path

import dask.array as da
import pytest
import tifffile
import yaozarrs
import zarr
from numpy.testing import assert_array_equal

from napari_qwp import Cancelled
from napari_qwp.files import formats
from napari_qwp.files.picture import Picture
from napari_qwp.files.stream import save, write_pyramid
from napari_qwp.files.units import steps_of
from napari_qwp.files.zarr import writer


def test_members_that_could_show_the_damage_are_not_copied(bench):
    tifffile.imwrite("in.tif", pixels := bench.pixels())
    bench.ok("in.tif", "in.zarr")
    root = zarr.open_group("in.zarr")
    root.attrs["who"] = "me"
    for name in "labels/cells", "raw/0":
        root.create_array(name, data=pixels)
    assert bench.ok("in.zarr", "out.zarr").err.endswith(
        "over: member raw, which is not filled\n"
    )
    assert sorted(zarr.open_group("out.zarr")) == ["0", "labels"]
    assert "attribute 'who'; member labels" in bench.ok("in.zarr", "out.tif").err


def test_without_a_fill_value_every_chunk_is_written(bench):
    pixels = bench.pixels()
    pixels[20:] = 0
    zarr.create_array(
        "in.zarr", data=pixels, chunks=(20, 56), zarr_format=2, fill_value=None
    )
    assert "missing chunks" in bench.ok("in.zarr", "out.zarr").err
    assert zarr.open_array("out.zarr").nchunks_initialized == 2


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("lat lon time", "YXT"),
        ("a b time", "YXT"),
        ("angle y x", "QYX"),
        ("c z x", "CYX"),
        ("x y z", "XYZ"),
    ],
)
def test_an_axis_keeps_its_meaning(tmp_path, names, axes):
    zarr.create_array(
        tmp_path / "a.zarr", shape=(5, 6, 7), dtype="u1", dimension_names=names.split()
    )
    picture = formats.read(tmp_path / "a.zarr")
    assert picture.axes == axes
    notes = formats.WRITERS[".ome.zarr"].check(picture)
    assert bool(notes) == (names != "x y z")


def test_an_interruption_waits_for_the_chunks_under_way(bench, monkeypatch):
    written, write = [], zarr.Array.__setitem__

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGTERM)
        written.append(write(*arguments))

    tifffile.imwrite("in.tif", bench.pixels())
    monkeypatch.setattr(zarr.Array, "__setitem__", interrupted)
    bench.refused("in.tif", "out/a.zarr", status=130)
    assert (len(written), list(Path("out").iterdir())) == (1, [])


def test_a_lazy_result_is_streamed_to_one_calibrated_pyramid(bench, monkeypatch):
    monkeypatch.setattr(writer, "COARSEST_SIDE", 20)
    pixels, shares = bench.pixels(2, samples=3), []
    steps = steps_of(Z=(2, "um"), Y=(0.25, "um"), X=(0.25, "um"))
    picture = Picture(
        pixels=da.from_array(pixels, 17), axes="ZYXS", steps=steps, colour="rgb"
    )
    levels, notes = write_pyramid(
        picture, Path("a.ome.zarr"), {"format": 1}, progress=shares.append
    )
    yaozarrs.validate_zarr_store("a.ome.zarr")
    assert [level.shape for level in levels] == [
        (2, 40, 56, 3),
        (2, 20, 28, 3),
        (2, 10, 14, 3),
    ]
    assert_array_equal(levels[0], pixels)
    (image,) = zarr.open_group("a.ome.zarr").attrs["ome"]["multiscales"]
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"] == [
        1,
        2,
        0.25,
        0.25,
    ]
    assert (notes, max(shares)) == ([], 1)
    with pytest.raises(Cancelled):
        write_pyramid(picture, Path("b.ome.zarr"), {}, cancel=lambda: True)
    with pytest.raises(ValueError, match="is an input"):
        save(picture, Path("mask.png"), {}, replace=True, protected=[Path("mask.png")])
    assert sorted(path.name for path in Path().iterdir()) == ["a.ome.zarr", "mask.png"]


def test_the_surroundings_of_an_array_are_named(bench):
    group = zarr.open_group("in.zarr")
    group.create_array("height", data=(pixels := bench.pixels()))
    group.create_array("X", data=pixels[0])
    Path("in.zarr/height/notes.txt").write_text("text")
    for number, name in enumerate(("in.zarr", "in.zarr/height")):
        said = bench.ok(name, f"{number}.zarr").err
        assert "not carried over: member notes.txt; the rest of its group" in said


def test_the_name_of_a_pyramid_and_further_ones_are_named(bench):
    tifffile.imwrite("in.tif", bench.pixels())
    bench.ok("in.tif", "in.zarr")
    ome = (root := zarr.open_group("in.zarr")).attrs["ome"]
    named = [ome["multiscales"][0] | {"name": name} for name in "ab"]
    root.attrs["ome"] = ome | {"multiscales": named}
    assert "over: its further pyramids\n" in bench.ok("in.zarr", "out.zarr").err
    assert "its pyramid's name" in bench.ok("in.zarr", "out.tif").err
