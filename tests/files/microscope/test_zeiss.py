"""CZI files, as each generation of czifile presents them."""

import pickle
import sys
from pathlib import Path
from types import SimpleNamespace as Fake

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_qwp.files import formats
from napari_qwp.files.errors import FileProblem

XML = """<ImageDocument><Metadata>
<Scaling><Items>
  <Distance Id="X"><Value>2E-07</Value></Distance>
  <Distance Id="Y"><Value>2E-07</Value></Distance>
  <Distance Id="Z"><Value>1.5E-06</Value></Distance>
</Items></Scaling>
<Information><Image><Dimensions>
  <Channels><Channel Name="DAPI &lt;1&gt;"/><Channel Name="GFP"/></Channels>
  <S><Scenes><Scene Index="1" Name="well B2"/></Scenes></S>
</Dimensions></Image></Information>
<DisplaySetting><Channels>
  <Channel><Color>#FF0000FF</Color><High>0.2</High></Channel>
  <Channel><Color>#FF00FF33</Color><Low>0.2</Low><High>1</High></Channel>
</Channels></DisplaySetting>
</Metadata></ImageDocument>"""


class NewFile(Fake):
    scenes = None


def entry(new, pixels, scene=0, layer=0, covers=None, compression=0, **start):
    """Return the directory entry of a tile of (rows, columns) or with samples."""
    outer = "".join(axis for axis in start if axis not in "YX")
    stored = (1,) * len(outer) + np.atleast_3d(pixels).shape
    shape = (*stored[:-3], *(covers or stored[-3:-1]), stored[-1])
    at = (*(start.get(axis, 0) for axis in outer + "YX"), 0)
    segment = Fake(data=lambda: pixels.reshape(stored))
    common = {"mosaic_index": layer, "compression": compression, "file_part": 0}
    if new:
        return Fake(
            **common,
            dims=(*outer, *"YXS"),
            scene_index=scene,
            start=at,
            shape=shape,
            stored_shape=stored,
            is_pyramid=shape != stored,
            dtype=pixels.dtype,
            read_segment_data=lambda file: segment,
        )
    return Fake(
        **common,
        axes=f"S{outer}YX0",
        start=(scene, *at),
        shape=(1, *shape),
        stored_shape=(1, *stored),
        dtype=f"<{stored[-1]}u1" if stored[-1] > 1 else pixels.dtype.str,
        data_segment=lambda: segment,
    )


@pytest.fixture(params=[False, True], ids=["czifile-2019", "czifile-2026"])
def czi(request, faked):
    """Fake a file of tiles, each given as its pixels and the arguments of `entry`."""

    def make(tiles, name="a.czi", xml=XML, times=()):
        stamps = Fake(data=lambda: np.array(times))
        readers = {
            "data_segment": lambda: stamps,
            "read_segment_data": lambda _: stamps,
        }
        content = (NewFile if request.param else Fake)(
            header=Fake(
                file_part=0, metadata_position=1, attachment_directory_position=1
            ),
            subblock_directory=[entry(request.param, p, **at) for p, at in tiles],
            attachment_directory=[Fake(name="TimeStamps", **readers)],
            metadata=lambda: xml,
        )
        return faked("czifile.CziFile", name, b"ZISRAWFILE", content)

    make.is_new = request.param
    return make


def planes(pixels, axes, **more):
    indices = np.ndindex(pixels.shape[: len(axes)])
    return [(pixels[i], dict(zip(axes, i, strict=True)) | more) for i in indices]


def test_a_stack_becomes_an_ome_tiff_with_its_calibration(bench, czi, ome, either_way):
    pixels = bench.pixels(3, 2, 2)
    path = czi(planes(pixels, "TCZ", B=0), times=(5, 7, 9))
    outcome = bench.ok(path, "out/")
    filled, axes, stated = ome("out/a.ome.tif")
    assert_array_equal(filled, bench.filled(pixels, channel_axis=1))
    assert axes == "TCZYX"
    sizes = [stated[f"PhysicalSize{axis}"] for axis in "XYZ"]
    assert [*sizes, stated["TimeIncrement"]] == pytest.approx([0.2, 0.2, 1.5, 2])
    assert [channel["Name"] for channel in stated["Channel"]] == ["DAPI <1>", "GFP"]
    assert "Zeiss's metadata" in outcome.err
    assert "TimeStamps" in outcome.err
    picture = formats.read(path)
    assert picture.channel_colours == ("0000FF", "00FF33")
    assert picture.channel_ranges == ((0, 51), (51, 255))


def test_a_scene_is_chosen_and_has_its_own_extent(bench, czi, ome):
    pixels = bench.pixels(2)
    path = czi([(pixels[0], {}), (pixels[1], {"scene": 1, "Y": -90, "X": 700})])
    assert "--series from 0 (40×56), 1 (well B2, 40×56)" in bench.refused(path, "out/")
    assert "1 other scene" in bench.ok(path, "out/", "--series", 1).err
    assert_array_equal(ome("out/a.ome.tif")[0], bench.filled(pixels[1]))


def test_a_mosaic_is_joined_in_order_without_its_pyramid(czi):
    left, right = np.full((4, 6), 1, np.uint8), np.full((4, 6), 2, np.uint8)
    tiles = [
        (right, {"layer": 1, "X": 4}),
        (left, {}),
        (left[:2, :5], {"covers": (4, 10)}),
    ]
    picture = formats.read(czi(tiles))
    assert_array_equal(picture.pixels, np.tile([1] * 4 + [2] * 6, (4, 1)))
    assert picture.valid is None
    assert "its pyramid" in picture.contents


def test_what_no_tile_covers_holds_no_data(czi):
    tile = np.ones((4, 6), np.uint8)
    corners = {"Z": 0}, {"Z": 0, "Y": 1, "X": 6}, {"Z": 1}
    picture = formats.read(czi([(tile, at) for at in corners]))
    assert picture.shape == (2, 5, 12)
    assert picture.valid.sum().compute() == 3 * tile.size
    assert_array_equal(picture.valid, picture.pixels == 1)
    assert "no tile" in picture.notes[0]


def test_colour_pixels_stay_colour(bench, czi):
    pixels = bench.pixels(samples=3)
    bench.ok(czi([(pixels, {"C": 0})]), "out.png")
    saved = formats.read(Path("out.png"))
    assert_array_equal(saved.pixels, bench.filled(pixels, channel_axis=-1))


def test_a_fourth_axis_reaches_the_output_with_its_meaning(bench, czi, ome):
    pixels = bench.pixels(3, 2, 2, 2)
    bench.ok(czi(planes(pixels, "HTCZ")), "out/")
    filled, axes, _ = ome("out/a.ome.tif")
    in_order = filled.transpose([axes.index(axis) for axis in "PTCZYX"])
    assert_array_equal(in_order[..., ~bench.hole], pixels[..., ~bench.hole])


def test_a_line_scan_is_filled_as_a_plane_of_time(bench, czi):
    pixels = bench.pixels()
    picture = formats.read(czi(planes(pixels[:, None], "T"), times=range(40)))
    assert_array_equal(picture.pixels, pixels)
    assert set(picture.steps) == {"X"}
    assert "XT plane" in picture.notes[0]
    assert "the time between its lines (1 s)" in picture.contents


def test_a_folder_is_a_batch_that_resumes(bench, czi):
    Path("in").mkdir()
    for name in "ab":
        czi([(bench.pixels(), {})], f"in/{name}.czi")
    assert "2 written" in bench.ok("in", "out").err
    assert "2 skipped" in bench.ok("in", "out").err


def test_only_pixels_make_a_file_damaged(bench, czi):
    tile = bench.pixels()
    assert "unreadable" in bench.ok(czi([(tile, {})], xml="<Image"), "out/").err
    with pytest.raises(FileProblem, match=r"cannot decode its compression \(100\)"):
        formats.read(czi([(tile, {"compression": 100})]))
    zstd = czi([(tile, {"compression": 6})])
    if czi.is_new:
        assert_array_equal(formats.read(zstd).pixels, tile)
    else:
        assert "Python 3.12" in bench.refused(zstd, "b.tif")


def test_pixels_that_have_been_read_can_still_go_to_a_cluster(bench, czi):
    pixels = formats.read(czi([(bench.pixels(), {})])).pixels
    assert_array_equal(pixels.compute(), pickle.loads(pickle.dumps(pixels)))


@pytest.mark.parametrize(
    ("name", "head", "library"),
    [
        ("a.czi", b"ZISRAWFILE", "czifile"),
        ("a.nd2", b"\xda\xce\xbe\n", "nd2"),
        ("a.lif", b"p\0\0\0\x09\0\0\0*\x02\0\0\0<\0", "liffile"),
    ],
)
def test_a_cut_file_and_a_missing_library_are_told_apart(
    bench, monkeypatch, name, head, library
):
    Path(name).write_bytes(head)
    assert "truncated or damaged" in bench.refused(name, "out/")
    monkeypatch.setitem(sys.modules, library, None)
    assert "napari-qwp[microscopes]" in bench.refused(name, "out/")
