"""napari's Save, with the plugin named and without."""

import itertools
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels
from npe2 import PluginManager
from numpy.testing import assert_array_equal

from napari_qwp.files import formats
from napari_qwp.files.masks import read_mask
from napari_qwp.plugin import writer

PLUGIN = "napari-qwp"


@pytest.fixture(autouse=True)
def told(tmp_path, monkeypatch, model):
    """What the writer has told the user, who works in an empty folder."""
    monkeypatch.chdir(tmp_path)
    messages = []
    monkeypatch.setattr(writer, "tell", lambda path, notes: messages.extend(notes))
    return messages


def sizes(name):
    return {axis: step.size for axis, step in formats.read(Path(name)).steps.items()}


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.ome.zarr"])
def test_a_layer_comes_back_with_its_calibration_and_record(model, waves, name):
    record = {"format": 1, "version": "0.1.0", "settings": {"grow": 2}}
    options = {"scale": (5, 2, 0.5, 0.5), "units": ("s", "um", "um", "um")}
    layer = Image(waves(2, 3, 8, 9), metadata={"napari_qwp": record}, **options)
    assert layer.save(name, plugin=PLUGIN) == [name]
    (back,) = model.open(name, plugin=PLUGIN)
    assert_array_equal(back.data, layer.data)
    assert_array_equal(back.scale, layer.scale)
    assert (back.units, back.axis_labels) == (layer.units, tuple("tzyx"))
    assert back.metadata["napari_qwp"] == record


def test_a_plane_in_micrometres_comes_back_in_them(model, waves):
    Image(waves(8, 9), scale=(0.325, 0.5), units="um").save("a.tif", plugin=PLUGIN)
    (back,) = model.open("a.tif", plugin=PLUGIN)
    assert back.scale == pytest.approx([0.325, 0.5])
    assert set(map(str, back.units)) == {"micrometer"}


def test_all_channels_are_saved_as_their_file_was(model, hyperstack):
    model.open(hyperstack.path, plugin=PLUGIN)
    model.layers.save("out.tif", plugin=PLUGIN)
    with tifffile.TiffFile("out.tif") as tiff:
        assert_array_equal(tiff.asarray(), hyperstack.pixels)
        assert tiff.imagej_metadata["Labels"][:2] == ["actin", "tubulin"]


def test_one_channel_is_saved_alone(model, hyperstack):
    model.open(hyperstack.path, plugin=PLUGIN)[1].save("out.tif", plugin=PLUGIN)
    assert_array_equal(tifffile.imread("out.tif"), hyperstack.pixels[:, :, 1])
    assert sizes("out.tif") == {"T": 30, "Z": 2, "Y": 0.25, "X": 0.25}


def test_a_pixel_size_that_the_user_has_corrected_is_saved(model, hyperstack, told):
    for layer in model.open(hyperstack.path, plugin=PLUGIN):
        layer.scale = (30, 2, 0.5, 0.5)
    model.layers.save("out.tif", plugin=PLUGIN)
    assert sizes("out.tif")["X"] == 0.5
    assert formats.read(Path("out.tif")).channel_colours == ("FF0000", "00FFFF")
    assert "that of the layer" in " ".join(told)


def test_a_layer_that_napari_opened_is_saved_with_the_size_given_to_it(viewer, waves):
    tifffile.imwrite("a.tif", waves(5, 8, 9))
    (layer,) = viewer.open("a.tif", scale=(3, 0.5, 0.5), units="um")
    layer.save("out.tif", plugin=PLUGIN)
    assert sizes("out.tif") == {"Z": 3, "Y": 0.5, "X": 0.5}


def test_a_result_is_saved_with_the_metadata_of_its_source(viewer, user, hyperstack):
    tifffile.imwrite(
        "a.tif", hyperstack.pixels[0, 0, 0], resolution=(4e4, 4e4), resolutionunit=3
    )
    viewer.open("a.tif")
    viewer.add_labels(np.eye(*hyperstack.pixels.shape[-2:], dtype=np.uint8))
    result = user.inpaint()
    result.save("out.tif", plugin=PLUGIN)
    assert_array_equal(tifffile.imread("out.tif"), result.data)
    assert sizes("out.tif")["X"] == pytest.approx(2.5e-5)
    assert formats.read(Path("out.tif")).record["filled_count"] == 16


@pytest.mark.parametrize("name", ["m.png", "m.tif", "m.ome.zarr"])
def test_labels_are_saved_as_a_mask(model, told, name):
    labels = np.diag([0, 1, 2, 300])
    Labels(labels, scale=(0.3, 0.3), units="nm").save(name, plugin=PLUGIN)
    assert_array_equal(read_mask(Path(name)).pixels, labels > 0)
    assert "every label is saved as white" in told[0]
    if name != "m.png":
        (back,) = model.open(name, plugin=PLUGIN)
        assert isinstance(back, Labels)
        assert_array_equal(back.data, labels > 0)
        assert back.scale == pytest.approx([0.3, 0.3])


def test_a_refusal_names_its_cause_and_spares_the_input(model, hyperstack):
    layer, before = (
        model.open(hyperstack.path, plugin=PLUGIN)[0],
        hyperstack.path.read_bytes(),
    )
    with pytest.raises(OSError, match="PNG holds one plane"):
        layer.save("out.png", plugin=PLUGIN)
    with pytest.raises(OSError, match="is an input"):
        layer.save(hyperstack.path, plugin=PLUGIN)
    assert hyperstack.path.read_bytes() == before
    model.add_labels(np.eye(3, dtype=np.uint8))
    with pytest.warns(
        UserWarning, match="not the channels of one image|did not return"
    ):
        assert model.layers.save("out.tif") == []
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize("order", list(itertools.permutations(["napari", PLUGIN])))
def test_whatever_napari_could_save_it_still_saves_itself(order):
    """Plugins are registered in the order in which the disk lists them."""
    alone, both = PluginManager(), PluginManager()
    alone.register("napari")
    for name in order:
        both.register(name)
    choices = ["image"], ["labels"], ["image"] * 2, ["image", "labels"]
    for suffix, kinds, plugin in itertools.product(
        ["", *formats.SUFFIXES], choices, [None, "napari"]
    ):
        before = alone.get_writer(f"a{suffix}", kinds, plugin)
        if before[0] is not None:
            assert both.get_writer(f"a{suffix}", kinds, plugin) == before


def test_an_unnamed_save_writes_a_bare_tiff(waves):
    Image(waves(8, 9), scale=(2, 2), units="um").save("a.tif")
    Labels(np.diag([0, 7])).save("b.tif")
    assert formats.read(Path("a.tif")).record is None
    assert tifffile.imread("b.tif").max() == 7


@pytest.mark.usefixtures("local_client")
def test_labels_that_are_persisted_on_a_client_are_saved(told):
    labels = np.zeros((2, 8, 9), np.uint8)
    labels[0, 2, 3], labels[1, 4, 5] = 1, 2
    layer = Labels(da.from_array(labels, (1, -1, -1)).persist())
    layer.save("mask.tif", plugin=PLUGIN)
    assert_array_equal(tifffile.imread("mask.tif"), (labels != 0) * 255)
    assert "every label is saved as white" in told[0]
