"""What the tests of every part share."""

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def photo():
    """A 160×192 grey photo, in floats from 0 to 255, that cannot be written to."""
    pixels = data.camera()[80:240, 160:352].astype(float)
    pixels.flags.writeable = False
    return pixels


@pytest.fixture(scope="session")
def discs():
    """Make a mask of discs at seeded places."""

    def make(shape, radius, count, seed=0):
        rows, columns = np.ogrid[: shape[0], : shape[1]]
        mask = np.zeros(shape, bool)
        for row, column in np.random.default_rng(seed).integers(shape, size=(count, 2)):
            mask |= (rows - row) ** 2 + (columns - column) ** 2 <= radius**2
        return mask

    return make


@pytest.fixture(scope="session")
def rms():
    """Measure the RMS difference of two arrays, in a mask or everywhere."""

    def measure(result, truth, where=...):
        return np.sqrt(np.mean((np.asarray(result, float) - truth)[where] ** 2))

    return measure
