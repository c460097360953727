import dask.array as da
import numpy as np
import pytest
from skimage import data

from napari_qwp import Cancelled, estimate_error, inpaint


@pytest.mark.parametrize("damage", ["discs", "pixels", "lines"])
def test_the_estimate_is_near_the_true_error(discs, rms, damage):
    gravel = data.gravel()[:128, :128].astype(float)
    mask = {
        "discs": discs(gravel.shape, 5, 15),
        "pixels": np.random.default_rng(0).random(gravel.shape) < 0.5,
        "lines": np.indices(gravel.shape)[0] % 13 == 0,
    }[damage]
    true = rms(inpaint(gravel, mask, quality="fast"), gravel, mask)
    assert (
        true / 1.5 < estimate_error(gravel * ~mask, mask, quality="fast") < true * 1.5
    )


def test_the_estimate_is_in_the_image_s_units_and_blind_to_the_holes(photo, discs):
    mask = discs(photo.shape, 3, 2)
    plain = estimate_error(photo, mask, quality="fast")
    scaled = da.from_array(np.where(mask, np.nan, photo * 1e200), 50)
    assert estimate_error(scaled, quality="fast") == pytest.approx(
        plain * 1e200, rel=1e-3
    )


def test_neighbours_lower_the_estimate_only_where_they_know_the_pixels(photo, discs):
    stack = np.stack([photo[40:104, 40:104]] * 3)
    moving = np.stack([discs((64, 64), 4, 4, seed) for seed in range(3)])
    fixed, moved = (
        estimate_error(stack, mask, stack_axis=0, quality="fast")
        for mask in (moving[0], moving)
    )
    assert moved < fixed / 2


def test_a_wholly_missing_slice_is_judged_by_hiding_its_neighbours():
    stack = np.random.default_rng(0).normal(0, 10, (7, 32, 32))
    lost, stack[3] = stack[3].copy(), np.nan
    true = np.std(inpaint(stack, stack_axis=0)[3] - lost)
    assert estimate_error(stack, stack_axis=0) == pytest.approx(true, rel=0.1)


def test_nothing_to_fill_has_no_error(photo):
    assert estimate_error(photo) == 0


def test_an_image_with_no_pixel_to_spare_is_refused():
    with pytest.raises(ValueError, match="too few pixels"):
        estimate_error([[1, np.nan], [np.nan, np.nan]])


def test_it_reports_progress_and_can_be_cancelled(photo, discs):
    calls = []
    with pytest.raises(Cancelled):
        estimate_error(
            photo,
            discs(photo.shape, 3, 2),
            progress=lambda done, total: calls.append(done / total),
            cancel=lambda: bool(calls) and calls[-1] > 0.2,
        )
    assert 0.2 < calls[-1] < 0.4


def test_slices_count_by_how_much_they_lack(discs):
    stack = np.random.default_rng(0).normal(size=(30, 48, 48))
    stack[17] *= 100
    mask = np.zeros(stack.shape, bool)
    mask[:, 5, 5], mask[17] = True, discs((48, 48), 4, 6)
    assert estimate_error(stack, mask, quality="fast") == pytest.approx(100, rel=0.3)
