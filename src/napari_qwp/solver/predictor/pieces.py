"""Cutting a mask into pieces that are small enough to be predicted."""

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.compiled import kernel
from napari_qwp.base.types import Mask

# Past this width, the middle of a hole is too far from the pixels that predict it.
MAX_SIDE = 19
# The columns of a table of pieces. The first four are its box. A cut piece is a part
# of a longer hole.
TOP, BOTTOM, LEFT, RIGHT, CUT = range(5)


@kernel
def cut_pieces(
    missing: Mask,
    places: NDArray[np.intp],
    owners: NDArray[np.int32],
    table: NDArray[np.intp],
) -> int:
    """Fill a table of connected pieces, and return how many there are.

    `places` are the flat indices of the missing pixels, none at the edge. `owners`
    starts as zeros, and gets each pixel's piece counted from 1.
    """
    width, count = missing.shape[1], 0
    queue = np.empty(MAX_SIDE**2, np.intp)
    for seed in places:
        top, left = seed // width, seed % width
        if owners[top, left]:
            continue
        count += 1
        bottom, right, cut = top + 1, left + 1, False
        owners[top, left], queue[0], done, queued = count, seed, 0, 1
        while done < queued:
            k, n = queue[done] // width, queue[done] % width
            done += 1
            for row in range(k - 1, k + 2):
                for column in range(n - 1, n + 2):
                    if not missing[row, column] or owners[row, column] == count:
                        continue
                    first, last = min(left, column), max(right, column + 1)
                    if (
                        owners[row, column]
                        or max(row + 1 - top, last - first) > MAX_SIDE
                    ):
                        cut = True
                        continue
                    left, right, bottom = first, last, max(bottom, row + 1)
                    owners[row, column], queue[queued] = count, row * width + column
                    queued += 1
        piece = table[count - 1]
        piece[TOP], piece[BOTTOM], piece[LEFT], piece[RIGHT] = top, bottom, left, right
        piece[CUT] = cut
    return count
