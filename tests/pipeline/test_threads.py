"""Workers, progress and cancelling."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from skimage import data

from napari_qwp import Cancelled, inpaint


def scattered(shape, share=0.3):
    return np.random.default_rng(0).random(shape) < share


def engine_threads():
    return [
        thread for thread in threading.enumerate() if thread.name.startswith("qwp_")
    ]


@pytest.mark.parametrize("shape", [(400, 400), (40, 1500), (5, 60, 60)])
def test_the_number_of_workers_has_no_effect(shape):
    image, mask = np.resize(data.camera(), shape).astype(float), scattered(shape)
    alone = inpaint(image, mask, quality="fast", workers=1)
    for workers in 2, 5:
        shared = inpaint(image, mask, quality="fast", workers=workers)
        np.testing.assert_array_equal(shared, alone)


def test_calls_at_once_do_not_disturb_one_another(photo):
    images, mask = [photo, photo[::-1], 255 - photo], scattered(photo.shape)
    expected = [inpaint(image, mask) for image in images]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda image: inpaint(image, mask), images))
    np.testing.assert_array_equal(results, expected)


@pytest.mark.parametrize("stack_axis", [None, 0])
def test_progress_rises_to_the_number_of_slices(photo, stack_axis):
    stack = np.stack([photo[:64, :64]] * 6).reshape(3, 2, 64, 64)
    mask = scattered((3, 1, 64, 64))
    mask[1] = False
    calls = []
    inpaint(
        stack,
        mask,
        channel_axis=1,
        stack_axis=stack_axis,
        progress=lambda *call: calls.append(call),
    )
    done, totals = zip(*calls, strict=True)
    assert set(totals) == {3}
    assert list(done) == sorted(done)
    assert done[-2:] == (pytest.approx(3), 3)
    assert max(np.diff(done)) <= 1 + 1e-9


@pytest.mark.parametrize("workers", [1, 3])
def test_cancelling_stops_the_work_and_its_threads(photo, workers):
    stack, calls = np.stack([photo] * 40), []
    with pytest.raises(Cancelled):
        inpaint(
            stack,
            scattered(photo.shape),
            workers=workers,
            progress=lambda done, _: calls.append(done),
            cancel=lambda: len(calls) >= 3,
        )
    assert len(calls) <= 3 + workers
    assert not engine_threads()


def test_a_failure_in_one_slice_stops_the_others(photo):
    stack, calls = np.stack([photo * np.nan] + [photo] * 40), []
    with pytest.raises(ValueError, match="slice 0"):
        inpaint(
            stack,
            scattered(photo.shape),
            workers=2,
            progress=lambda done, _: calls.append(done),
        )
    assert max(calls, default=0) < 10
    assert not engine_threads()
