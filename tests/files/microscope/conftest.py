"""No library writes these formats, so each test module fakes what its library opens."""

from contextlib import contextmanager
from pathlib import Path

import pytest
import tifffile


@pytest.fixture
def faked(bench, monkeypatch):
    """Write a file with a signature, which a library's class then opens as a fake."""
    fakes = {}

    @contextmanager
    def opened(path):
        yield fakes[Path(path).name]

    def fake(opener, name, signature, content):
        monkeypatch.setattr(opener, opened)
        Path(name).write_bytes(signature + name.encode())
        fakes[Path(name).name] = content
        return Path(name)

    return fake


@pytest.fixture
def ome():
    """Read an OME-TIFF's pixels, its axes and the attributes of its Pixels element."""

    def read(name):
        with tifffile.TiffFile(name) as tiff:
            stated = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
            return tiff.asarray(), tiff.series[0].axes, stated

    return read
