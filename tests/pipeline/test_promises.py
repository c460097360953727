"""What `inpaint` promises for any image."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_qwp import Tuning, filled_pixels, inpaint

DTYPES = [*"BbHhIiQqefdg?", ">u2", ">f4"]
OPTIONS = st.fixed_dictionaries(
    {
        "method": st.sampled_from(["m1", "m2"]),
        "quality": st.sampled_from(["fast", "balanced", "best", "paper"]),
        "grain": st.booleans(),
    }
)


@st.composite
def damaged(draw, dtypes=DTYPES):
    """Draw a small image, a mask that spares a pixel a plane, and axes' roles."""
    leading = draw(st.sampled_from([(), (), (2,), (2, 2)]))
    shape = (*leading, draw(st.integers(1, 20)), draw(st.integers(2, 20)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    image = rng.integers(0, 2 if dtype.kind == "b" else 120, shape).astype(dtype)
    mask = rng.random(shape) < draw(st.sampled_from([0.1, 0.5, 0.95]))
    mask[..., 0, 0], mask[..., -1, -1] = False, True
    roles = {}
    for axis, name in zip(
        range(len(leading)), ("stack_axis", "channel_axis"), strict=False
    ):
        roles[name] = draw(st.sampled_from([None, axis]))
    return image, mask, roles


@given(damaged(), OPTIONS)
def test_only_masked_pixels_change_and_the_input_never(case, options):
    image, mask, roles = case
    image.flags.writeable = mask.flags.writeable = False
    result = inpaint(image, mask, **roles, **options)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert not np.shares_memory(result, image)
    assert (result == image)[~mask].all()
    assert np.isfinite(result).all()


@given(damaged(["f8"]), OPTIONS, st.sampled_from([0.0, 3.0, "auto"]))
def test_values_under_the_mask_have_no_effect(case, options, sigma):
    image, mask, roles = case
    first, *others = (
        inpaint(np.where(mask, junk, image), mask, sigma=sigma, **roles, **options)
        for junk in (0, 1e300, np.nan)
    )
    for other in others:
        np.testing.assert_array_equal(other, first)


@given(damaged(["f8"]), OPTIONS, st.sampled_from([2.0**-900, 1e-6, 257.0, 2.0**900]))
def test_the_result_follows_a_scale_and_an_offset(case, options, scale):
    image, mask, roles = case
    plain = inpaint(image, mask, **roles, **options)
    moved = inpaint((image - 5000) * scale, mask, **roles, **options)
    np.testing.assert_allclose(moved / scale + 5000, plain, atol=0.05)


@given(damaged(), OPTIONS, st.sampled_from([0.0, 2.0, "auto"]))
def test_a_constant_image_stays_constant(case, options, sigma):
    image, mask, roles = case
    constant = np.iinfo(image.dtype).max - 2 if image.dtype.kind in "iu" else 0.1
    image = np.full_like(image, constant)
    result = inpaint(
        np.where(mask, np.zeros_like(image), image),
        mask,
        sigma=sigma,
        **roles,
        **options,
    )
    np.testing.assert_array_equal(result, image)


@given(damaged())
def test_memory_order_has_no_effect(case):
    image, mask, roles = case
    expected = inpaint(image, mask, **roles)
    for reorder in np.asfortranarray, lambda a: a[..., ::-1].copy()[..., ::-1]:
        np.testing.assert_array_equal(
            inpaint(reorder(image), reorder(mask), **roles), expected
        )


@pytest.mark.parametrize("dtype", ["u1", "i2", "u8", "i8", "f2", "f4", "f8"])
def test_the_ends_of_a_dtype_are_clipped_and_never_wrap(dtype):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    image = np.full((40, 40), limits.min, dtype)
    image[:, 20:] = limits.max
    mask = np.zeros(image.shape, bool)
    mask[18:22] = True
    result = inpaint(image, mask, grain=True)
    assert np.isfinite(result).all()
    assert (result[:, :17] <= limits.min * 0.9 + limits.max * 0.1).all()
    assert (result[:, 23:] >= limits.min * 0.1 + limits.max * 0.9).all()


def test_integers_are_rounded(photo, discs):
    mask = discs(photo.shape, 3, 20)
    expected = np.rint(inpaint(photo, mask))
    np.testing.assert_array_equal(inpaint(photo.astype(np.uint8), mask), expected)


def test_nan_and_infinity_are_filled_like_masked_pixels(photo, discs):
    mask = discs(photo.shape, 2, 9)
    spoilt = photo.copy()
    spoilt[mask] = np.resize([np.nan, np.inf, -np.inf], mask.sum())
    np.testing.assert_array_equal(inpaint(spoilt), inpaint(photo, mask))
    np.testing.assert_array_equal(filled_pixels(spoilt), mask)


def test_one_absurd_known_pixel_spoils_nothing_far_from_it(photo, discs, rms):
    mask = discs(photo.shape, 2, 30) & (np.arange(192) > 64)
    hot = photo.copy()
    hot[80, 10] = 1e30
    assert rms(inpaint(hot, mask), photo, mask) < 1.3 * rms(
        inpaint(photo, mask), photo, mask
    )
    assert inpaint(hot, mask, sigma=1)[80, 10] == 1e30


@pytest.mark.parametrize("mask", [None, np.zeros((160, 192))])
def test_nothing_to_fill_gives_a_copy(photo, mask):
    result = inpaint(photo, mask)
    assert not np.shares_memory(result, photo)
    np.testing.assert_array_equal(result, photo)


@pytest.mark.parametrize("shape", [(0, 5), (0, 4, 4), (3, 4, 0)])
def test_an_empty_image_comes_back_empty(shape):
    assert inpaint(np.zeros(shape)).shape == shape


@pytest.mark.parametrize("shape", [(1, 50), (50, 1), (7, 9), (33, 130)])
def test_holes_at_edges_and_corners_are_filled(shape):
    ramp = np.add.outer(np.arange(shape[0]), np.arange(shape[1])) + 100.0
    mask = np.zeros(shape, bool)
    mask[0, 0] = mask[-1, -1] = mask[shape[0] // 2, -1] = mask[0, shape[1] // 2] = True
    np.testing.assert_allclose(inpaint(ramp * ~mask, mask), ramp, atol=2)


@pytest.mark.parametrize("grow", [1, 5, 20])
def test_growing_fills_every_pixel_within_that_distance(photo, grow):
    mask = np.zeros(photo.shape, bool)
    mask[47, 64] = True
    rows, columns = np.ogrid[-47:113, -64:128]
    disc = rows**2 + columns**2 <= grow**2
    np.testing.assert_array_equal(filled_pixels(photo, mask, grow=grow), disc)
    result = inpaint(np.where(disc, 1e6, photo), mask, grow=grow)
    assert result.max() <= 255
    np.testing.assert_array_equal(result[~disc], photo[~disc])


def test_a_plane_mask_serves_every_slice_and_each_is_filled_alone(photo, discs):
    stack, mask = np.stack([photo, photo[::-1]])[:, None], discs(photo.shape, 3, 9)
    result = inpaint(stack, mask)
    for index in range(2):
        np.testing.assert_array_equal(result[index, 0], inpaint(stack[index, 0], mask))


@pytest.mark.parametrize("mu", [1e-300, 1e300])
@pytest.mark.parametrize("sigma", [0, 1e-300, 1e300])
def test_extreme_settings_give_finite_pixels(photo, mu, sigma):
    image = photo[:32, :32]
    result = inpaint(image, np.eye(32), sigma=sigma, tuning=Tuning(mu=mu))
    assert image.min() <= result.min() <= result.max() <= image.max()
