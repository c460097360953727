"""The fast transform against the paper's definitions, written out literally."""

import itertools
import math

import numpy as np
import pytest

from napari_qwp import inverse_qwp_transform, qwp_transform


def b_spline(order, t):
    terms = (
        (-1) ** k
        * math.comb(order, k)
        * np.maximum(t + order / 2 - k, 0) ** (order - 1)
        for k in range(order + 1)
    )
    return sum(terms) / math.factorial(order - 1) * (abs(t) < order / 2)


def filters(order, length):
    """Return the impulse responses of the low-pass and the high-pass filter."""
    omega = np.exp(2j * np.pi * np.arange(length) / length)
    shifts = np.arange(-order, order + 1)[:, None]
    u = (omega ** (-2 * shifts) * b_spline(order, shifts + 0.0)).sum(axis=0)
    v = (omega ** (-2 * shifts - 1) * b_spline(order, shifts + 0.5)).sum(axis=0)
    beta, alpha = (u + v), omega * (u - v)
    return np.fft.ifft([beta, alpha] / np.sqrt(u**2 + v**2)).real


def psi(order, length, level):
    """Return the orthonormal packets of a level, from the lowest band up."""
    if level == 1:
        return filters(order, length)
    packets, step = [], 2 ** (level - 1)
    for band, parent in enumerate(psi(order, length, level - 1)):
        children = [
            sum(tap * np.roll(parent, step * k) for k, tap in enumerate(taps))
            for taps in filters(order, length // step)
        ]
        packets += children[::-1] if band % 2 else children
    return np.array(packets)


def phi(order, length, level):
    """Return the complementary packets: Hilbert transforms that keep both ends."""
    turn = np.where(np.arange(length) < length // 2, -1j, 1j)
    turn[[0, length // 2]] = 1
    return np.fft.ifft(np.fft.fft(psi(order, length, level)) * turn).real


def shifts(packets, level):
    steps = range(0, packets.shape[1], 2**level)
    return np.stack([np.roll(packets, step, axis=1) for step in steps], axis=1)


@pytest.mark.parametrize("order", [2, 3, 4, 9])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_coefficients_are_the_inner_products_with_the_packets(order, level):
    plane = np.random.default_rng(0).normal(size=(24, 32))
    down = shifts(psi(order, 24, level) + 1j * phi(order, 24, level), level)
    across = shifts(psi(order, 32, level) + 1j * phi(order, 32, level), level)
    literal = [
        np.einsum("jkr,lnc,rc->jlkn", down.conj(), second.conj(), plane)
        for second in (across, across.conj())
    ]
    fast = qwp_transform(plane, level, order=order, dtype=np.float64)[level]
    np.testing.assert_allclose(fast, literal, atol=1e-9)


@pytest.mark.parametrize("order", [2, 5, 12])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_the_four_real_families_are_orthonormal(order, level):
    impulses = np.eye(8 * 16).reshape(-1, 8, 16)
    rows = [qwp_transform(i, level, order=order, dtype=float)[level] for i in impulses]
    plus, minus = np.moveaxis(np.reshape(rows, (128, 2, 128)), 1, 0)
    total, difference = (plus + minus) / 2, (plus - minus) / 2
    for family in total.real, total.imag, difference.real, difference.imag:
        np.testing.assert_allclose(family.T @ family, np.eye(128), atol=1e-12)


@pytest.mark.parametrize("order", [2, 3, 4, 12, 20])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_every_level_reconstructs_the_plane(order, dtype, error):
    plane = np.random.default_rng(1).normal(size=(128, 384))
    levels = qwp_transform(plane, range(1, 8), order=order, dtype=dtype)
    for chosen in [{level: levels[level]} for level in levels] + [levels]:
        restored = inverse_qwp_transform(chosen, order=order)
        assert restored.dtype == dtype
        np.testing.assert_allclose(restored, plane, atol=error)


def test_a_plane_large_enough_to_be_worked_in_parts_is_reconstructed():
    plane = np.random.default_rng(2).normal(size=(520, 536))
    restored = inverse_qwp_transform(qwp_transform(plane, 3))
    np.testing.assert_allclose(restored, plane, atol=1e-5)


@pytest.mark.parametrize("level", [1, 2, 3])
def test_a_level_has_its_number_of_directions(level):
    bands, side = 2**level, 16 * 2**level
    frequencies = np.fft.fftfreq(side)
    directions = set()
    for tree, row, column in itertools.product((0, 1), range(bands), range(bands)):
        coefficients = np.zeros((2, bands, bands, 16, 16), complex)
        coefficients[tree, row, column, 8, 8] = 1
        packet = inverse_qwp_transform({level: coefficients}, order=12)
        power = abs(np.fft.fft2(packet)[1 : side // 2]) ** 2
        down = power.sum(axis=1) @ frequencies[1 : side // 2] / power.sum()
        across = power.sum(axis=0) @ abs(frequencies) / power.sum()
        falling = power[:, side // 2 :].sum() > power.sum() / 2
        # The spectrum is one small square, and a diagonal of squares is one direction.
        found = int(2 * bands * down), int(2 * bands * across)
        assert (found, falling) == ((row, column), tree == 1)
        directions.add((falling, found[0] - found[1]))
    assert len(directions) == 2 * (2 ** (level + 1) - 1)


@pytest.mark.parametrize(
    ("plane", "options", "error", "message"),
    [
        (np.zeros((20, 32)), {}, ValueError, r"multiples of 16.*\(20, 32\)"),
        (np.zeros((2, 16, 16)), {}, ValueError, r"\(2, 16, 16\)"),
        (np.zeros((16, 16), complex), {}, TypeError, "complex"),
        (np.full((16, 16), np.nan), {}, ValueError, "NaN"),
        (np.zeros((16, 16)), {"order": 1}, ValueError, "2 to 20"),
        (np.zeros((16, 16)), {"levels": [0]}, ValueError, "1 to 7"),
        (np.zeros((16, 16)), {"dtype": int}, ValueError, "float32 or float64"),
    ],
)
def test_bad_input_is_named(plane, options, error, message):
    with pytest.raises(error, match=message):
        qwp_transform(plane, **options)


def test_the_inverse_names_coefficients_that_do_not_fit():
    with pytest.raises(ValueError, match=r"\(2, 4, 4, rows, cols\)"):
        inverse_qwp_transform({2: np.zeros((2, 2, 2, 4, 4))})
    with pytest.raises(ValueError, match="different shapes"):
        inverse_qwp_transform(
            {1: np.zeros((2, 2, 2, 4, 4)), 2: np.zeros((2, 4, 4, 4, 4))}
        )
    with pytest.raises(TypeError, match="map each level"):
        inverse_qwp_transform(np.zeros((2, 2, 2, 4, 4)))
