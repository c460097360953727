import pickle

import numpy as np
import pytest

from napari_qwp import Tuning, inpaint

PLANE = np.arange(120.0).reshape(10, 12)


@pytest.mark.parametrize(
    ("image", "mask", "error", "message"),
    [
        (PLANE, np.zeros((12, 10)), ValueError, r"\(12, 10\).*\(10, 12\)"),
        (PLANE, np.zeros(12), ValueError, r"\(12,\).*\(10, 12\)"),
        (PLANE, np.zeros((1, 12)), ValueError, r"\(1, 12\).*\(10, 12\)"),
        (PLANE, np.zeros((2, 10, 12)), ValueError, r"\(2, 10, 12\)"),
        (np.zeros((10, 12, 3)), PLANE, ValueError, "channel_axis=-1"),
        (np.zeros(5), None, ValueError, r"two axes.*\(5,\)"),
        (PLANE, np.ones((10, 12)), ValueError, "the image has no known pixel"),
        (PLANE.astype(complex), None, TypeError, "image.*complex"),
        (PLANE.astype(str), None, TypeError, "image.*<U"),
        (PLANE, PLANE.astype(str), TypeError, "mask.*<U"),
    ],
)
def test_arrays_that_cannot_be_filled_are_named(image, mask, error, message):
    with pytest.raises(error, match=message):
        inpaint(image, mask)


def test_a_slice_with_no_known_pixel_is_named():
    image = np.zeros((2, 3, 10, 12))
    image[1, 2] = np.nan
    with pytest.raises(ValueError, match=r"slice \(1, 2\) has no known") as caught:
        inpaint(image)
    # A cluster sends errors back pickled.
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_mask_grown_over_everything_is_refused():
    with pytest.raises(ValueError, match="no known pixel"):
        inpaint(PLANE, PLANE == 50, grow=20)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "m3"}, ValueError, "'m1', 'm2'"),
        ({"quality": None}, ValueError, "'fast', 'balanced', 'best', 'paper'"),
        ({"order": 1}, ValueError, "from 2 to 20"),
        ({"order": 2.5}, TypeError, "whole number"),
        ({"levels": (3, 9)}, ValueError, "from 1 to 7"),
        ({"levels": ()}, ValueError, "at least one"),
        ({"levels": (3, 3)}, ValueError, "once"),
        ({"levels": "deep"}, ValueError, "'auto'"),
        ({"sigma": -1}, ValueError, "at least 0"),
        ({"sigma": np.nan}, ValueError, "finite"),
        ({"grow": -1}, ValueError, "from 0 to 256"),
        ({"grain": "no"}, TypeError, "True or False"),
        ({"workers": 0}, ValueError, "at least 1"),
        ({"channel_axis": 5}, ValueError, r"\(10, 12\)"),
        ({"stack_axis": 0}, ValueError, "axis of the plane"),
        ({"cancel": True}, TypeError, "cancel must be a function"),
        ({"tuning": {"mu": 1}}, TypeError, "Tuning"),
        ({"tuning": Tuning(windows=(3, 3))}, ValueError, "each of the levels"),
    ],
)
def test_a_bad_setting_is_named_with_what_is_allowed(options, error, message):
    with pytest.raises(error, match=message):
        inpaint(PLANE, **options)
