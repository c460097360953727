"""Use an installed napari-qwp: `core` needs no extra, and `viewer` needs Qt."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from npe2 import PluginManager, PluginManifest

import napari_qwp

PLUGIN = "napari-qwp"


def check_manifest():
    """Validate the manifest that the entry point leads to."""
    manifest = PluginManifest.from_distribution(PLUGIN)
    assert [widget.display_name for widget in manifest.contributions.widgets] == [
        "Inpaint"
    ]
    assert manifest.contributions.sample_data, "the manifest offers no sample"
    return manifest


def check_command_line():
    """Fill a hole in a file, and compare the result with what was there."""
    rows, cols = np.indices((64, 64))
    clean = (2000 + 1000 * np.sin(rows / 5 + cols / 7)).astype(np.uint16)
    mask = (abs(rows - 30) < 3) & (abs(cols - 30) < 10)
    command = Path(sys.executable).with_name(PLUGIN)
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "in.tif"), clean * ~mask)
        tifffile.imwrite(Path(folder, "mask.tif"), mask * np.uint8(255))
        arguments = ["run", "in.tif", "--mask", "mask.tif", "-o", "out.tif"]
        subprocess.run([command, *arguments], cwd=folder, check=True)
        filled = tifffile.imread(Path(folder, "out.tif"))
    np.testing.assert_array_equal(filled[~mask], clean[~mask])
    np.testing.assert_allclose(filled[mask], clean[mask], atol=200)


def check_viewer(manifest):
    """Have napari find the widget and a sample, and inpaint, save and open that."""
    import napari

    manifest.validate_imports()
    viewer = napari.Viewer()
    assert PLUGIN in PluginManager.instance(), "napari did not discover the plugin"
    dock, _ = viewer.window.add_plugin_dock_widget(PLUGIN, "Inpaint")
    assert dock.widget() is not None
    image, labels = viewer.open_sample(
        PLUGIN, manifest.contributions.sample_data[0].key
    )
    holes = np.asarray(labels.data) > 0
    filled = napari_qwp.inpaint(
        image.data, holes, channel_axis=-1 if image.rgb else None, quality="fast"
    )
    np.testing.assert_array_equal(filled[~holes], image.data[~holes])
    assert np.mean(filled[holes] != image.data[holes]) > 0.5, "the holes are unchanged"
    with tempfile.TemporaryDirectory() as folder:
        image.scale, image.units = (0.5, 0.5), "um"
        (saved,) = image.save(str(Path(folder, "saved.tif")), plugin=PLUGIN)
        (opened,) = viewer.open(saved, plugin=PLUGIN)
    np.testing.assert_array_equal(opened.scale, image.scale)
    viewer.close()


def main(part):
    """Run the checks of one part."""
    assert Path(napari_qwp.__file__).is_relative_to(sys.prefix), "not the installed one"
    manifest = check_manifest()
    if part == "viewer":
        check_viewer(manifest)
    else:
        check_command_line()
    print(f"{part}: works")


if __name__ == "__main__":
    main(*sys.argv[1:])
