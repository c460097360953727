"""The first compile happens in another process, since napari waits for its lock."""

import threading

import numba
import pytest

from napari_qwp.plugin.model.filling import kernels


@pytest.mark.parametrize("cached", [True, False])
def test_another_process_compiles_what_is_not_in_the_cache(
    monkeypatch, tmp_path, cached
):
    mark, calls = tmp_path / "compiled", []

    def warm_up():
        if not (cached or mark.exists()):
            numba.njit(lambda: 1)()
        calls.append(threading.current_thread())

    monkeypatch.setattr(kernels, "warm_up", warm_up)
    monkeypatch.setattr(kernels, "_COMPILE", f"open({str(mark)!r}, 'w').close()")
    thread = kernels.warm_kernels.__wrapped__()
    thread.join()
    assert (calls, mark.exists()) == ([thread], not cached)
