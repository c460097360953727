"""Which slices of a stack are filled together, and which they look at."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

# Slices are filled this many at a time, with so many more on each side to look at.
GROUP, NEIGHBOURS = 8, 2


def slice_groups(
    length: int, wanted: range, is_blank: Callable[[int], bool]
) -> Iterator[tuple[range, list[int]]]:
    """Yield the slices to fill together, then those and their real neighbours."""
    is_blank = cache(is_blank)
    for first in range(wanted.start, wanted.stop, GROUP):
        group = range(first, min(first + GROUP, wanted.stop))
        positions = list(group)
        for side in range(group.start - 1, -1, -1), range(group.stop, length):
            real = (position for position in side if not is_blank(position))
            positions += islice(real, NEIGHBOURS)
        yield group, sorted(positions)
