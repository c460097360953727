"""Tiny runs that make each optional part of the engine compile its loops."""

import numpy as np
from numpy.typing import NDArray

from napari_qwp import find_defects, inpaint
from napari_qwp.base.types import Mask
from napari_qwp.pipeline.stack.advice import slices_would_help


def warm_stacks() -> None:
    """Follow motion from slice to slice."""
    slices_would_help(np.stack([_noise()] * 3), _hole(4), 1)


def warm_texture() -> None:
    """Give a wide hole texture."""
    inpaint(_noise(), _hole(24), quality="fast", texture=True, workers=1)


def warm_finders() -> None:
    """Search a plane for a camera's faults and for specks."""
    find_defects(_noise(), hot=True, dead=True, lines=True, specks=True)


def _noise() -> NDArray[np.uint16]:
    return np.random.default_rng(0).integers(1000, 2000, (96, 96), np.uint16)


def _hole(side: int) -> Mask:
    return np.pad(np.ones((side, side), bool), (96 - side) // 2)
