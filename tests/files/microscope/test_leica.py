"""LIF files, as liffile presents them."""

from types import SimpleNamespace as Fake
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_qwp.files import formats

XML = """<Element><Data><Image>
<ImageDescription>
  <Channels>
    <ChannelDescription DataType="0" Resolution="8" LUTName="Red" BytesInc="9"/>
    <ChannelDescription DataType="0" Resolution="8" LUTName="Green" BytesInc="0"/>
  </Channels>
  <Dimensions>
    <DimensionDescription DimID="1" Unit="m"/><DimensionDescription DimID="2" Unit="m"/>
    <DimensionDescription DimID="3" Unit="m"/><DimensionDescription DimID="4" Unit="s"/>
  </Dimensions>
</ImageDescription>
<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition>
  <Spectro><MultiBand Channel="1" DyeName="Leica/FITC"/>
    <MultiBand Channel="2" DyeName="unused"/><MultiBand Channel="3"/></Spectro>
  <DetectorList><Detector Channel="1" IsActive="1"/><Detector Channel="2" IsActive="0"/>
    <Detector Channel="3" IsActive="1"/></DetectorList>
</ATLConfocalSettingDefinition></Attachment>
</Image></Data></Element>"""
STEPS = {"X": 1e-7, "Y": 2e-7, "Z": 3e-7, "T": 4}


def image(pixels, axes, saved=1, is_flim=False):
    sizes = dict(zip(axes, pixels.shape, strict=True))
    return Fake(
        path=axes.lower(),
        is_flim=is_flim,
        sizes=sizes,
        dims=tuple(axes),
        shape=pixels.shape,
        dtype=pixels.dtype,
        nbytes=pixels.nbytes,
        memory_block=Fake(size=saved * pixels.nbytes),
        coords={a: 5 + STEPS[a] * np.arange(n) for a, n in sizes.items() if a in STEPS},
        xml_element=ElementTree.fromstring(XML),
        asarray=lambda out, mode: pixels,
        frame=lambda **index: pixels[tuple(index.values())],
    )


@pytest.fixture
def lif(faked):
    head = b"p\0\0\0\x09\0\0\0*\x02\0\0\0<\0"
    return lambda *images: faked("liffile.LifFile", "a.lif", head, Fake(images=images))


@pytest.mark.parametrize(
    ("scanned", "written", "sizes"),
    [
        ("ZCYX", "ZCYX", {"X": 0.1, "Y": 0.2, "Z": 0.3}),
        ("TCZX", "TCYX", {"X": 0.1, "Y": 0.3}),
        ("YCZX", "ZCYX", {"X": 0.1, "Y": 0.3, "Z": 0.2}),
        ("λCYX", "ECYX", {"X": 0.1, "Y": 0.2}),
    ],
)
def test_the_scanned_plane_is_filled(bench, lif, ome, scanned, written, sizes):
    pixels = bench.pixels(3, 2)
    outcome = bench.ok(lif(image(pixels, scanned)), "out/")
    filled, axes, stated = ome("out/a.ome.tif")
    assert_array_equal(filled, bench.filled(pixels, channel_axis=1))
    assert axes == written
    found = {a: stated[key] for a in "XYZ" if (key := f"PhysicalSize{a}") in stated}
    assert found == pytest.approx(sizes)
    assert ("XZ plane" in outcome.err) == scanned.endswith("ZX")


def test_channels_have_their_dyes_or_else_their_colours_as_names(bench, lif):
    picture = formats.read(lif(image(bench.pixels(2).transpose(1, 0, 2), "YCX")))
    assert_array_equal(picture.pixels, bench.pixels(2))
    assert picture.channel_names == ("FITC", "Red")
    assert picture.channel_colours == ("00FF00", "FF0000")


def test_each_tile_is_a_series_and_a_bad_image_spares_the_others(bench, lif):
    tiles, plane = bench.pixels(2, samples=3), bench.pixels()
    unusable = image(plane, "YX", is_flim=True), image(plane, "YX", saved=0.5)
    path = lif(*unusable, image(tiles, "MYXS"))
    assert "3 (myxs position 2, 40×56×3)" in bench.refused(path, "out/")
    assert "FLIM" in bench.refused(path, "out/", "--series", 0)
    assert "only 50%" in bench.refused(path, "out/", "--series", 1)
    picture = formats.read(path, series=3)
    assert (picture.axes, picture.colour) == ("YXS", "rgb")
    assert_array_equal(picture.pixels, tiles[1])
