"""Staged outputs, when other runs are at work and when a move fails."""

from pathlib import Path

import psutil
import pytest

from napari_qwp.files.atomic import clear_leftovers, staged


@pytest.mark.parametrize("running", [True, False])
def test_only_what_a_dead_run_staged_is_cleared(tmp_path, monkeypatch, running):
    monkeypatch.setattr(psutil, "pid_exists", lambda number: running)
    with staged(tmp_path / "out") as new:
        clear_leftovers(tmp_path)
        assert new.parent.exists() == running
        new.parent.mkdir(exist_ok=True)
        new.touch()


def test_a_folder_that_cannot_be_replaced_is_put_back(tmp_path, monkeypatch):
    output, rename = tmp_path / "out.zarr", Path.rename
    output.mkdir()
    (output / "chunk").write_text("old")

    def refuse_the_new(path, target):
        if path.name == "new":
            raise OSError("the drive is gone")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", refuse_the_new)
    with pytest.raises(OSError, match="gone"), staged(output, replace=True) as new:
        new.mkdir()
    assert (output / "chunk").read_text() == "old"
