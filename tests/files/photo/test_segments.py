"""What a JPEG or PNG holds is carried or named, and shows nothing that was removed."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import ExifTags, Image, IptcImagePlugin
from PIL.PngImagePlugin import PngInfo

XMP = (
    b'<rdf:Description dc:rights="Holder" tiff:Orientation="6" hdrgm:Version="1">'
    b"<xmp:Thumbnails><xmpGImg:image>OLD</xmpGImg:image></xmp:Thumbnails>"
    b"</rdf:Description>"
)


def left_behind(outcome):
    return outcome.err.partition("not carried over: ")[2].partition("\n")[0]


def jpeg(pixels, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def png(*chunks):
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
        for kind, body in (*chunks, (b"IEND", b""))
    )


@pytest.mark.parametrize("name", ["in.jpg", "in.png"])
@pytest.mark.parametrize("output", ["out.jpg", "out.png"])
def test_exif_and_xmp_are_upright_and_lose_only_their_pictures(bench, name, output):
    stored = np.rot90(bench.pixels())
    thumbnail = jpeg(stored)
    first = struct.pack(
        ">H" + "HHIHH" * 2 + "I", 2, 256, 3, 1, 40, 0, 274, 3, 1, 6, 0, 38
    )
    second = struct.pack(
        ">H" + "HHII" * 2 + "I", 2, 513, 4, 1, 68, 514, 4, 1, len(thumbnail), 0
    )
    exif = b"Exif\0\0MM\0*\0\0\0\x08" + first + second + thumbnail
    (info := PngInfo()).add_itxt("XML:com.adobe.xmp", XMP, zip=True)
    Image.fromarray(stored).save(name, exif=exif, xmp=XMP, pnginfo=info)
    lost = left_behind(bench.ok(name, output))
    assert all(
        part in lost for part in ("EXIF thumbnail", "thumbnail in XMP", "gain map")
    )
    assert thumbnail[-60:] not in Path(output).read_bytes()
    with Image.open(output) as image:
        assert (
            image.info["xmp"]
            == b'<rdf:Description dc:rights="Holder"></rdf:Description>'
        )
        assert dict(image.getexif()) == {256: 56, 274: 1}
        assert not image.getexif().get_ifd(ExifTags.IFD.IFD1)


def test_the_segments_of_a_jpeg_are_copied_or_named(bench):
    resources = {0x0404: b"\x1c\x02\x74\0\x07Holders", 0x040C: b"thumbnail!"}
    block = b"".join(
        b"8BIM" + struct.pack(">HHI", code, 0, len(body)) + body
        for code, body in resources.items()
    )
    extra = segment(0xED, b"Photoshop 3.0\0" + block) + segment(
        0xE7, b"Maker\0\xff\xd9"
    )
    Path("in.jpg").write_bytes(jpeg(bench.pixels(), extra=extra) + b"a video")
    assert left_behind(bench.ok("in.jpg", "out.jpg")).split("; ") == [
        "segment APP7 Maker",
        "Photoshop's settings, paths and thumbnail",
        "7 bytes of trailing data",
    ]
    with Image.open("out.jpg") as image:
        assert IptcImagePlugin.getiptcinfo(image) == {(2, 116): b"Holders"}
    assert "IPTC" in left_behind(bench.ok("in.jpg", "out.png"))


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_blocks": 3}], ids=str
)
def test_a_jpeg_whose_data_ends_early_is_not_padded_with_grey(bench, options):
    data = jpeg(np.random.default_rng(0).integers(0, 255, (40, 56, 3), "u1"), **options)
    Path("in.jpg").write_bytes(data)
    bench.ok("in.jpg", "whole.png")
    Path("in.jpg").write_bytes(data[:-60] + b"\xff\xd9")
    assert "ends before its last pixel" in bench.refused("in.jpg", "out.png")


def test_a_jpeg_that_lacks_only_its_end_marker_is_read(bench):
    Path("in.jpg").write_bytes((data := jpeg(bench.pixels()))[:-2])
    bench.ok("in.jpg", "out.png")
    with Image.open("out.png") as image:
        assert_array_equal(image, bench.filled(imagecodecs.jpeg8_decode(data)))


def test_a_deep_jpeg_is_refused_for_its_depth(bench):
    pixels = bench.pixels(dtype="u2") >> 4
    Path("in.jpg").write_bytes(imagecodecs.jpeg8_encode(pixels, bitspersample=12))
    assert "in.jpg: it is a 12-bit" in bench.refused("in.jpg", "out.tif")


def test_the_chunks_of_a_png_are_copied_or_named(bench):
    info = PngInfo()
    info.add_text("Author", "Holder")
    info.add_text("Log", "long " * 300_000, zip=True)
    info.add_text("Fault", "flipped")
    info.add(b"prVw", b"a preview")
    Image.fromarray(bench.pixels()).save("in.png", pnginfo=info)
    data = Path("in.png").read_bytes().replace(b"flipped", b"flopped")
    Path("in.png").write_bytes(data + b"uncropped")
    lost = "chunk prVw; unreadable text 'Fault'; 9 bytes of trailing data"
    assert left_behind(bench.ok("in.png", "out.png")) == lost
    assert b"Author\0Holder" in Path("out.png").read_bytes()
    assert (
        left_behind(bench.ok("in.png", "out.tif"))
        == f"text 'Author'; text 'Log'; {lost}"
    )


@pytest.mark.parametrize("depth", [1, 2, 4, 8, 16])
def test_a_transparent_grey_becomes_alpha_at_any_depth(bench, depth):
    row = b"\0" + b"\xff" * depth + bytes(6 * depth)
    header = struct.pack(">IIBBBBB", 56, 40, depth, 0, 0, 0, 0)
    key = (2**depth - 1).to_bytes(2)
    Path("in.png").write_bytes(
        png((b"IHDR", header), (b"tRNS", key), (b"IDAT", zlib.compress(row * 40)))
    )
    bench.ok("in.png", "out.png")
    alpha = imagecodecs.png_decode(Path("out.png").read_bytes())[0, :, 1]
    assert_array_equal(alpha, (np.arange(56) >= 8) * np.iinfo(alpha.dtype).max)


@pytest.mark.parametrize("cut", ["inside a run", "a whole run", "the last runs"])
def test_a_jpeg_that_lacks_data_between_restarts_is_refused(bench, cut):
    data = jpeg(bench.pixels(), restart_marker_rows=1)
    Path("in.jpg").write_bytes(data)
    bench.ok("in.jpg", "sound.png")
    first, second = data.index(b"\xff\xd0"), data.index(b"\xff\xd1")
    kept = {
        "inside a run": data[: first + 9] + data[second:],
        "a whole run": data[:first] + data[second:],
        "the last runs": data[:second] + b"\xff\xd9",
    }
    Path("in.jpg").write_bytes(kept[cut])
    assert "damaged" in bench.refused("in.jpg", "out.png")


@pytest.mark.parametrize(
    ("marker", "body", "name"),
    [
        (0xEE, b"Adobe", ""),
        (0xE2, b"ICC_PROFILE\0", "ICC_PROFILE"),
        (0xE2, b"ICC_PROFILE\0\1\2half", "ICC_PROFILE"),
        (0xE1, b"http://ns.adobe.com/xap/1.0/\0<other/>", "APP1"),
        (0xE0, b"JFIF\0\1\1\0\0\1\0\1\1\1RGB", "JFIF thumbnail"),
    ],
)
def test_an_odd_segment_is_named_and_no_obstacle(bench, marker, body, name):
    data = jpeg(bench.pixels(), xmp=b"<x/>")
    Path("in.jpg").write_bytes(data[:2] + segment(marker, body) + data[2:])
    assert name in left_behind(bench.ok("in.jpg", "out.jpg"))


def test_exif_resolutions_turn_with_the_picture(bench):
    exif = Image.Exif()
    exif.update({274: 6, 282: 300.0, 283: 150.0})
    Image.fromarray(np.rot90(bench.pixels())).save("in.jpg", exif=exif)
    bench.ok("in.jpg", "out.jpg")
    with Image.open("out.jpg") as image:
        assert (image.getexif()[282], image.getexif()[283]) == (150, 300)


def test_a_png_with_all_its_pixels_needs_no_last_chunk(bench):
    Image.fromarray(pixels := bench.pixels()).save("in.png")
    Path("in.png").write_bytes(Path("in.png").read_bytes()[:-12])
    bench.ok("in.png", "out.png")
    with Image.open("out.png") as image:
        assert_array_equal(image, bench.filled(pixels))
