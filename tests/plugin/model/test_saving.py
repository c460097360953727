"""Save result: the pixels, the record and the source's metadata."""

import json

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog

from napari_qwp.files import formats
from napari_qwp.plugin.opening import open_files

HOLE = np.eye(16, 20, dtype=np.uint8)


@pytest.fixture
def save(widget, user, monkeypatch):
    def save_as(path):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        user.press(widget.results.save)
        return path

    return save_as


def write_calibrated(path, data, axes):
    metadata = {"axes": axes, "unit": "um", "finterval": 30}
    tifffile.imwrite(path, data, imagej=True, resolution=(4, 4), metadata=metadata)
    return path


def test_a_file_that_napari_opened_keeps_its_calibration(
    viewer, widget, user, save, waves, tmp_path
):
    source = write_calibrated(tmp_path / "in.tif", waves(2, 16, 20), "TYX")
    before = source.read_bytes()
    viewer.open(source)
    viewer.add_labels(HOLE)
    user.wait()
    assert not widget.results.save.enabled
    widget.inputs.image.value = user.inpaint()
    again = user.inpaint()
    with tifffile.TiffFile(save(tmp_path / "out.tif")) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), again.data)
        assert (tiff.series[0].axes, tiff.pages[0].resolution) == ("TYX", (4, 4))
        assert tiff.imagej_metadata["finterval"] == 30
    assert formats.read(tmp_path / "out.tif").record["filled_count"] == 32
    assert "is an input" in (save(source) and user.status)
    assert source.read_bytes() == before


@pytest.mark.parametrize("every_channel", [True, False])
def test_channels_return_to_their_places(
    viewer, widget, user, save, waves, tmp_path, every_channel
):
    data = waves(2, 3, 16, 20) * (1 - HOLE)
    open_files(viewer, [str(write_calibrated(tmp_path / "in.tif", data, "TCYX"))])
    viewer.layers.reverse()
    viewer.add_labels(HOLE)
    widget.inputs.image.value = viewer.layers["in 3"]
    widget.inputs.all_channels.value = every_channel
    results = user.press(widget.inpaint)
    assert len(results) == (3 if every_channel else 1)
    for result in results:
        data[:, int(result.name.split()[1]) - 1] = result.data
    np.testing.assert_array_equal(tifffile.imread(save(tmp_path / "out.tif")), data)
    assert "source file's metadata" in user.status


def test_a_layer_with_no_file_keeps_its_scale(
    viewer, widget, user, save, waves, tmp_path
):
    where = {"scale": (2, 0.5, 0.5), "units": "um", "axis_labels": tuple("zyx")}
    viewer.add_image(waves(3, 16, 20), **where)
    user.press(widget.inputs.new_mask)[0].data[4:6] = 1
    result = user.inpaint()
    with tifffile.TiffFile(save(tmp_path / "out.tif")) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), result.data)
        pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["SizeZ"], pixels["PhysicalSizeZ"]) == (3, 2)
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (0.5, "µm")
    for name, reason in ("stack.png", "Not saved: "), ("stack.gif", "End the name"):
        assert not save(tmp_path / name).exists()
        assert reason in user.status


def test_a_photo_replaces_an_older_result(viewer, user, save, waves, tmp_path):
    viewer.add_image((waves(16, 20, 3) // 16).astype(np.uint8), rgb=True, name="bird")
    viewer.add_labels(HOLE)
    result, path = user.inpaint(), tmp_path / "out.png"
    path.write_bytes(b"older")
    np.testing.assert_array_equal(iio.imread(save(path)), result.data)
    assert json.loads(iio.immeta(path)["napari_qwp"])["sources"] == ["bird"]
