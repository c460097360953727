import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data

from napari_qwp.defects import find_dead_pixels, find_defects, find_hot_pixels
from napari_qwp.defects.pixels import TILE

both_kinds = pytest.mark.parametrize(
    ("find", "sign"), [(find_hot_pixels, 1), (find_dead_pixels, -1)]
)


@both_kinds
@pytest.mark.parametrize(
    "place",
    [
        np.s_[20, 30],
        np.s_[0, 0],
        np.s_[-1, 30],
        np.s_[20:22, 30],
        np.s_[20:22, 30:32],
        np.s_[20:23, 30:33],
    ],
    ids=["single", "corner", "edge", "pair", "square", "nine"],
)
def test_marks_the_defect_and_nothing_else(scene, marks, find, sign, place):
    clean = scene(48, 64)
    truth = marks(clean.shape, place)
    assert_array_equal(find(clean + sign * 400 * truth), truth)
    assert not find(clean - sign * 400 * truth).any()


@pytest.mark.parametrize("stuck_at", [0, 255])
@pytest.mark.parametrize("picture", [data.camera, data.coins, data.brick])
def test_finds_stuck_pixels_in_photos(picture, stuck_at):
    clean = picture()[:256, :256]
    truth = np.random.default_rng(0).random(clean.shape) < 0.002
    damaged = np.where(truth, np.uint8(stuck_at), clean)
    found = find_defects(damaged, hot=True, dead=True)
    assert found[truth].mean() >= 0.95
    assert found[~truth].mean() < 0.001


def test_a_strong_defect_does_not_hide_its_neighbour(scene, marks):
    plane = scene(48, 64)
    plane[20, 30], plane[22, 31] = 60000, plane[22, 31] + 300
    assert_array_equal(find_hot_pixels(plane), marks(plane.shape, (20, 30), (22, 31)))


def test_spots_lines_and_edges_of_the_scene_are_spared(scene):
    rows, cols = np.indices((96, 96))
    spot = 3000 * np.exp(-((rows - 20) ** 2 + (cols - 70) ** 2) / (2 * 1.2**2))
    plane = scene(96, 96) + spot + 500 * (rows == cols) + 800 * (rows > 60)
    assert not find_defects(plane, hot=True, dead=True).any()


def test_photon_noise_is_spared():
    counts = np.random.default_rng(0).poisson(np.geomspace(0.05, 500, 256), (256, 256))
    assert find_defects(counts, hot=True, dead=True).mean() < 0.001


@both_kinds
def test_a_higher_threshold_keeps_only_the_stronger(scene, marks, find, sign):
    plane = scene(48, 64, dtype=float)
    plane[10, 10] += sign * 150
    plane[30, 40] += sign * 900
    assert_array_equal(find(plane), marks(plane.shape, (10, 10), (30, 40)))
    assert_array_equal(find(plane, threshold=40), marks(plane.shape, (30, 40)))


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e-4, -7), (1e200, 0)])
def test_the_units_do_not_matter(scene, marks, scale, offset):
    truth = marks((48, 64), (5, 6), np.s_[20:22, 30:32])
    plane = (scene(48, 64) + 400 * truth) * scale + offset
    assert_array_equal(find_hot_pixels(plane), truth)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_largest_float_is_a_defect_like_any_other(scene, marks, dtype):
    plane = scene(48, 64, dtype=dtype)
    plane[10, 10], plane[30, 40] = np.finfo(dtype).max, 1500
    assert_array_equal(find_hot_pixels(plane), marks(plane.shape, (10, 10), (30, 40)))


def test_nan_is_no_outlier_and_hides_none(scene, marks):
    plane = scene(48, 64, dtype=np.float32)
    plane[10:20, 10:20], plane[40, 40], plane[15, 23] = np.nan, np.inf, 2000
    found = find_defects(plane, hot=True, dead=True)
    assert_array_equal(found, marks(plane.shape, (15, 23)))


def test_tiles_leave_no_seam(scene, marks):
    clean = scene(32, TILE + 40)
    truth = marks(
        clean.shape, (4, TILE - 1), (12, TILE), np.s_[22, TILE - 1 : TILE + 1]
    )
    assert_array_equal(find_hot_pixels(clean + 400 * truth), truth)


@both_kinds
def test_a_stack_shows_defects_too_faint_for_one_slice(scene, marks, find, sign):
    truth = marks((48, 64), (20, 30))
    stack = scene(40, 48, 64) + sign * 30 * truth
    assert_array_equal(find(stack), truth)
    assert not find(stack[0]).any()


@both_kinds
def test_a_passing_spot_is_found_only_slice_by_slice(scene, marks, find, sign):
    truth = marks((6, 48, 64), (2, 20, 30))
    stack = scene(6, 48, 64) + sign * 800 * truth
    assert not find(stack).any()
    assert_array_equal(find(stack, each_slice=True), truth)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_blank_slice_hides_nothing(scene, marks, blank):
    truth = marks((48, 64), (20, 30))
    stack = scene(5, 48, 64, dtype=float) + 400 * truth
    stack[1] = blank
    assert_array_equal(find_hot_pixels(stack), truth)
