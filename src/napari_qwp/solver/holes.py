"""How wide holes are."""

from napari_qwp.base.boxes import Box
from napari_qwp.base.types import Mask


def erode(pixels: Mask, diagonally: bool) -> Mask:
    """Peel one pixel off every hole; the plane's edge does not count as known."""
    # Shifted views are some twenty times faster than SciPy's binary erosion.
    down = pixels.copy()
    down[1:] &= pixels[:-1]
    down[:-1] &= pixels[1:]
    across = down.copy() if diagonally else pixels
    down[:, 1:] &= across[:, :-1]
    down[:, :-1] &= across[:, 1:]
    return down


def hole_radius(missing: Mask, among: Box, most: int) -> int:
    """Return the greatest distance from a known pixel in a box, up to `most`."""
    for radius in range(most):
        if not missing[among].any():
            return radius
        missing = erode(missing, diagonally=radius % 2 == 1)
    return most
