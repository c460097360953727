"""The finders take the arrays that `inpaint` takes."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_qwp import find_defects, find_dropped_lines, find_specks

find_all = partial(
    find_defects, hot=True, dead=True, lines=True, saturated=True, nan=True, value=0
)


@pytest.fixture
def stack(scene):
    stack = scene(3, 48, 64)
    stack[:, 5, 6] += 500
    stack[1, 20] = 0
    return stack


@pytest.mark.parametrize("channel_axis", [None, 0])
def test_tensorstore_stays_lazy_wherever_its_origin_is(stack, channel_axis):
    stored = pytest.importorskip("tensorstore").array(stack).translate_by[7]
    found = find_all(stored, channel_axis=channel_axis)
    assert isinstance(found, da.Array)
    assert_array_equal(found, find_all(stack, channel_axis=channel_axis))


def test_xarray_over_dask_is_not_read(stack):
    read = []

    def load(block):
        read.append(block.shape)
        return block

    lazy = da.from_array(stack, (1, 48, 64)).map_blocks(load, meta=stack[:0])
    found = find_dropped_lines(pytest.importorskip("xarray").DataArray(lazy))
    assert not read
    assert_array_equal(found.compute(), find_dropped_lines(stack))


@pytest.mark.parametrize("wrap", [np.ma.asarray, partial(da.from_array, asarray=False)])
@pytest.mark.parametrize("slices", [1, np.s_[:]], ids=["plane", "stack"])
@pytest.mark.parametrize("hidden_value", [0, 65535])
def test_masked_entries_are_no_defects_and_hide_none(
    stack, marks, wrap, slices, hidden_value
):
    hidden = marks(stack.shape, np.s_[:, 4:7, 8], np.s_[:, 30], np.s_[:, 40, 40])
    masked = np.ma.masked_array(np.where(hidden, hidden_value, stack), hidden)
    image = wrap(masked.astype(np.uint16)[slices])
    found = np.asarray(find_all(image))
    assert_array_equal(found, find_all(stack[slices]), strict=True)
    specks = find_specks(image)
    assert specks[5, 6]
    assert not specks[hidden[0]].any()


def test_an_entry_masked_in_one_channel_is_no_nan(scene):
    image = np.ma.masked_array(scene(48, 64, dtype=float)[..., None].repeat(3, -1))
    image[10, 10, 0] = np.nan
    image[10, 10, 0] = np.ma.masked
    assert not find_all(image, channel_axis=-1).any()


def test_a_dask_array_of_unknown_shape_is_named():
    rows = da.ones((8, 8))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        find_all(rows[rows[:, 0] > 0])
