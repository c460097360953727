import numpy as np
import pytest
from scipy import ndimage


@pytest.fixture
def scene():
    """Make a smooth, noisy picture of values near 1000, or a stack of it."""

    def make(*shape, dtype=np.uint16):
        rng = np.random.default_rng(0)
        relief = ndimage.gaussian_filter(rng.normal(size=shape[-2:]), 4)
        return rng.normal(1000 + 1000 * relief, 10, shape).astype(dtype)

    return make


@pytest.fixture
def marks():
    """Make a mask that is true at each of the given indices."""

    def make(shape, *places):
        mask = np.zeros(shape, bool)
        for place in places:
            mask[place] = True
        return mask

    return make
