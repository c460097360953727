"""Few counts to a pixel are noise, whatever a detector did to them afterwards."""

import numpy as np
import pytest
from skimage import data

from napari_qwp import (
    find_dead_pixels,
    find_defects,
    find_dropped_lines,
    find_hot_pixels,
)
from napari_qwp.defects.levels import Levels

DETECTORS = {
    "plain": lambda counts, rng: counts.astype(np.uint8),
    "gain": lambda counts, rng: (16 * counts).astype(np.uint16),
    "offset": lambda counts, rng: (16 * counts + 100).astype(np.uint16),
    "flat-field": lambda counts, rng: counts * rng.normal(1, 0.03, counts.shape[-2:]),
    "read-noise": lambda counts, rng: rng.normal(100 + 30 * counts, 3),
    "multiplied": lambda counts, rng: rng.normal(500 + rng.gamma(counts, 200), 10),
}
each_detector = pytest.mark.parametrize("detector", DETECTORS)


def recorded(detector, rate, frames):
    rng = np.random.default_rng(0)
    return DETECTORS[detector](rng.poisson(rate, (frames, 96, 96)), rng)


@each_detector
@pytest.mark.parametrize("frames", [1, 10])
@pytest.mark.parametrize("rate", [0.1, 0.6, 4])
def test_no_finder_marks_counts(detector, rate, frames):
    movie = recorded(detector, rate, frames)
    kinds = dict.fromkeys(["hot", "dead", "lines", "specks", "saturated"], True)
    assert find_defects(movie, **kinds).mean() < 0.003


@each_detector
@pytest.mark.parametrize(("frames", "hot_rate"), [(1, 30), (50, 3)])
def test_hot_pixels_show_among_counts(marks, detector, frames, hot_rate):
    truth = marks((96, 96), np.s_[10::20, 10::20])
    found = find_hot_pixels(recorded(detector, np.where(truth, hot_rate, 0.2), frames))
    assert found[truth].mean() > 0.9
    assert found[~truth].mean() < 0.001


def test_a_pixel_that_never_counts_shows_in_a_long_movie(marks):
    truth = marks((96, 96), np.s_[10::20, 10::20])
    found = find_dead_pixels(recorded("gain", 0.6 * ~truth, 200))
    assert found[truth].all()
    assert found[~truth].mean() < 0.001


def test_a_cosmic_ray_in_a_movie_of_counts_is_no_hot_pixel():
    movie = recorded("gain", 0.1, 10)
    movie[3, 40, 40] = 60000
    assert not find_hot_pixels(movie)[40, 40]
    assert find_hot_pixels(movie, each_slice=True)[3, 40, 40]


@pytest.mark.parametrize("detector", ["plain", "offset", "flat-field"])
def test_a_column_without_counts_is_a_dropped_line(marks, detector):
    truth = marks((96, 96), np.s_[:, 40:42])
    [found] = find_dropped_lines(recorded(detector, 0.6 * ~truth, 1))
    np.testing.assert_array_equal(found, truth)


@pytest.mark.parametrize("share", [0.002, 0.05])
@pytest.mark.parametrize("background", ["noise", "photo on black"])
def test_many_stuck_pixels_are_not_taken_for_counts(background, share):
    rng = np.random.default_rng(0)
    plane = rng.normal(100, 3, (256, 256)).astype(np.uint8)
    if background != "noise":
        plane = np.pad(data.camera()[:128, :128], 64)
    plane[rng.random(plane.shape) < share] = 250
    assert Levels(plane).step == 1


def test_rare_counts_are_known_through_read_noise():
    rng = np.random.default_rng(0)
    frame = DETECTORS["read-noise"](rng.poisson(0.025, (512, 512)), rng)
    assert find_hot_pixels(frame).mean() < 0.001


def test_the_warm_pixels_of_a_dark_frame_are_not_taken_for_counts():
    rng = np.random.default_rng(0)
    warm = rng.random((256, 256)) < 0.015
    frame = rng.normal(100, 3, warm.shape) + warm * rng.uniform(100, 900, warm.shape)
    assert find_hot_pixels(frame)[warm].mean() > 0.9
