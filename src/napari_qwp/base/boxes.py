"""Rectangles of a plane, as pairs of slices."""

from collections.abc import Iterator

Box = tuple[slice, slice]


def whole(shape: tuple[int, ...]) -> Box:
    """Return the box of a plane, given a shape that ends with the plane's."""
    return slice(0, shape[-2]), slice(0, shape[-1])


def box_shape(box: Box) -> tuple[int, int]:
    """Return the height and width, which are zero or less for an empty box."""
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def widen(box: Box, margin: int) -> Box:
    """Add a margin on every side."""
    rows, columns = (slice(side.start - margin, side.stop + margin) for side in box)
    return rows, columns


def overlap(first: Box, second: Box) -> Box:
    """Return what two boxes have in common."""
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return rows, columns


def within(box: Box, frame: Box) -> Box:
    """Return a box as it is counted from the corner of a frame."""
    rows, columns = (
        slice(a.start - b.start, a.stop - b.start)
        for a, b in zip(box, frame, strict=True)
    )
    return rows, columns


def pieces(box: Box, rows: int, columns: int) -> Iterator[Box]:
    """Cut a box into pieces of at most this size."""
    for top in range(box[0].start, box[0].stop, rows):
        for left in range(box[1].start, box[1].stop, columns):
            yield overlap((slice(top, top + rows), slice(left, left + columns)), box)
