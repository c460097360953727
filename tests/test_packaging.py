"""What an installation needs is in the package, or declared."""

from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_package_holds_a_true_copy_of_the_manifest():
    copy = ROOT / "src" / "napari_qwp" / "napari.yaml"
    assert not copy.is_symlink()
    assert copy.read_text("utf-8") == (ROOT / "napari.yaml").read_text("utf-8"), (
        "copy napari.yaml to src/napari_qwp"
    )
