"""ND2 files, as nd2 presents them."""

from types import SimpleNamespace as Fake

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_qwp.files import formats
from napari_qwp.files.errors import FileProblem


@pytest.fixture
def nd2_file(faked):
    """Fake a file whose pixels have the axes of these loops, and then CYXS."""

    def make(pixels, loops, recorded=None, period=500, compression=None):
        frames = pixels.reshape(-1, *pixels.shape[-4:])
        channels, rows, columns, samples = frames.shape[1:]
        sizes = dict(zip(loops + "CYXS", pixels.shape, strict=True))
        points = [Fake(name=f"well {n}") for n in range(sizes.get("P", 0))]
        timing = Fake(periodMs=period, periodDiff=Fake(avg=0))
        loop_of = {
            "P": Fake(type="XYPosLoop", parameters=Fake(points=points)),
            "T": Fake(type="TimeLoop", parameters=timing),
            "Z": Fake(type="ZStackLoop", parameters=Fake(stepUm=-2)),
        }
        volume = Fake(
            axesCalibrated=[True] * 3,
            axesCalibration=(0.25, 0.25, 2),
            axesInterpretation=["distance"] * 3,
        )
        dyes = (
            Fake(name="red", color=(255, 0, 16, 1.0)),
            Fake(name="far", color=(0, 9, 0, 1.0)),
        )
        content = Fake(
            is_legacy=False,
            is_rgb=samples > 2,
            components_per_channel=samples,
            dtype=pixels.dtype,
            sizes={axis: length for axis, length in sizes.items() if length > 1},
            attributes=Fake(
                compressionType=compression,
                channelCount=channels,
                heightPx=rows,
                widthPx=columns,
                sequenceCount=recorded or len(frames),
            ),
            experiment=[loop_of[axis] for axis in loops],
            metadata=Fake(
                channels=[Fake(channel=c, volume=volume) for c in dyes[:channels]]
            ),
            read_frame=lambda number: frames[number].squeeze(),
            frame_metadata=lambda n: Fake(
                channels=[Fake(time=Fake(relativeTimeMs=100 * n))]
            ),
        )
        return faked("nd2.ND2File", "a.nd2", b"\xda\xce\xbe\n", content)

    return make


def test_a_position_becomes_an_ome_tiff(bench, nd2_file, ome, either_way):
    pixels = bench.pixels(2, 3, 2, 2, dtype=np.uint16)
    path = nd2_file(pixels[..., None], "TPZ")
    assert "2 (well 2, 2×2×2×40×56)" in bench.refused(path, "out/")
    assert "2 other positions" in bench.ok(path, "out/", "--series", 1).err
    filled, axes, stated = ome("out/a.ome.tif")
    assert_array_equal(filled, bench.filled(pixels[:, 1], channel_axis=2))
    assert axes == "TZCYX"
    names = "PhysicalSizeX", "PhysicalSizeZ", "TimeIncrement"
    assert [stated[name] for name in names] == [0.25, 2, 0.5]
    assert [channel["Name"] for channel in stated["Channel"]] == ["red", "far"]
    assert formats.read(path, series=0).channel_colours == ("FF0010", "000900")


@pytest.mark.parametrize(("channels", "axes"), [(1, "YXS"), (2, "CYXS")])
def test_one_frame_of_colour(bench, nd2_file, channels, axes):
    pixels = bench.pixels(channels, samples=3)
    picture = formats.read(nd2_file(pixels, ""))
    assert (picture.axes, picture.colour) == (axes, "rgb")
    assert_array_equal(picture.pixels, pixels.squeeze())


def test_frames_that_were_never_recorded_hold_no_data(bench, nd2_file):
    pixels = bench.pixels(3, 2, 1)[..., None]
    picture = formats.read(nd2_file(pixels, "TZ", recorded=5, period=0))
    assert picture.valid.squeeze().compute().tolist() == [[1, 1], [1, 1], [1, 0]]
    assert "1 of its 6 frames" in picture.notes[0]
    assert picture.steps["T"].size == pytest.approx(0.2)


def test_lossy_frames_are_refused_and_not_read_as_raw(bench, nd2_file):
    with pytest.raises(FileProblem, match="lossy compression"):
        formats.read(nd2_file(bench.pixels(1)[..., None], "", compression="lossy"))
