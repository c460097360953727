"""A source is all of its files."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from tifffile import imread, imwrite


def document(uuid, *images, body=""):
    """Return XML for images, each given as the numbers of the files of its slices."""
    for files in images:
        slices = "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="s{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
            for z, n in enumerate(files)
        )
        body += (
            f'<Image ID="Image:{files[0]}"><Pixels DimensionOrder="XYZCT" Type="uint8" '
            f'SizeX="56" SizeY="40" SizeZ="{len(files)}" SizeC="1" SizeT="1">'
            f"{slices}</Pixels></Image>"
        )
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<OME xmlns="{schema}" UUID="urn:uuid:{uuid}">{body}</OME>'


def write(number, plane, xml, **options):
    imwrite(f"s{number}.ome.tif", plane, description=xml, metadata=None, **options)


@pytest.fixture
def planes(bench):
    """Two images of two slices each, in four files that each list all."""
    planes = bench.pixels(4)
    for number, plane in enumerate(planes):
        write(number, plane, document(number, [0, 1], [2, 3]))
    return planes


def test_each_image_of_a_set_is_written_once_with_its_own_pixels(bench, planes):
    outcome = bench.ok(".", "out")
    assert "s3.ome.tif -> out/s2.ome.tif: skipped, the same" in outcome.out.replace(
        "\\", "/"
    )
    assert sorted(p.name for p in Path("out").iterdir()) == ["s0.ome.tif", "s2.ome.tif"]
    assert_array_equal(imread("out/s2.ome.tif"), bench.filled(planes[2:]))


def test_no_output_is_named_after_a_file_whose_pixels_it_lacks(bench, planes):
    assert "lies in s0.ome.tif" in bench.refused("s2.ome.tif", "out", "--series", 0)
    assert "lies in s0.ome.tif" in bench.ok("s2.ome.tif", "a.tif", "--series", 0).err
    assert_array_equal(imread("a.tif"), bench.filled(planes[:2]))


def test_no_member_is_overwritten(bench, planes):
    before = Path("s3.ome.tif").read_bytes()
    assert "input's set" in bench.refused("s0.ome.tif", "s3.ome.tif", "--overwrite")
    imwrite("s3.tif", planes[0])
    flags = "--overwrite", "--format", "ome.tif"
    assert "input's set" in bench.refused(["s3.tif", "s0.ome.tif"], ".", *flags)
    assert Path("s3.ome.tif").read_bytes() == before


def test_an_image_needs_only_its_own_files_and_may_be_renamed(bench, planes):
    Path("s0.ome.tif").unlink()
    Path("s2.ome.tif").rename("mine.tif")
    bench.ok("mine.tif", "out.tif")
    assert_array_equal(imread("out.tif"), bench.filled(planes[2:]))
    assert "missing: s0.ome.tif" in bench.refused("s1.ome.tif", "other.tif")


@pytest.mark.parametrize("holder", ["s.companion.ome", "s0.ome.tif"])
def test_the_xml_may_lie_in_another_file(bench, holder):
    planes, pointer = bench.pixels(2), f'<BinaryOnly MetadataFile="{holder}"/>'
    Path("s.companion.ome").write_text(document(9, [0, 1]))
    write(
        0,
        planes[0],
        document(0, [0, 1]) if holder[1] == "0" else document(0, body=pointer),
    )
    write(1, planes[1], document(1, body=pointer))
    bench.ok("s1.ome.tif", "out.tif")
    Path(holder).unlink()
    assert_array_equal(imread("out.tif"), bench.filled(planes))
    assert "companion file is missing" in bench.ok("s1.ome.tif", "alone.tif").err


def test_members_that_are_stored_differently_are_not_decoded_alike(bench, planes):
    write(1, planes[1], document(1, [0, 1], [2, 3]), compression="zlib")
    assert "stored in different ways" in bench.refused("s0.ome.tif", "out.tif")
