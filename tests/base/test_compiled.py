"""A kernel runs whatever has become of numba's cache."""

import importlib.util

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from napari_qwp.base.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a kernel anew, as another process would."""
    (path := tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def anew():
        specification = importlib.util.spec_from_file_location("doubling", path)
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(importlib.sys.modules, "doubling", module)
        specification.loader.exec_module(module)
        return module.double

    return anew


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_rebuilt(load, tmp_path, pattern, kept):
    assert load()(2) == 4
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(path.read_bytes()[:kept])
    assert load()(3) == 6
    healed = load()
    assert healed(4) == 8
    assert healed.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(load, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert load()(2) == 4


def test_a_disabled_compiler_is_named(load, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        load()(2)
