"""What every file format provides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from napari_qwp.files.picture import Fill, Picture


@dataclass(frozen=True)
class Writer:
    """`check` refuses what a format cannot hold, or returns notes. `write` follows."""

    check: Callable[[Picture], list[str]]
    write: Callable[[Picture, Path, Fill], None]


@dataclass(frozen=True)
class Format:
    """A kind of image file. One without a writer is only read.

    `recognise` gets a path and its first bytes, of which a folder has none. `read`
    gets the path and the number of the image in it, if one was chosen.
    """

    name: str
    suffixes: tuple[str, ...]
    recognise: Callable[[Path, bytes], bool]
    read: Callable[[Path, int | None], Picture]
    writer: Writer | None = None


def starts_with(*signatures: bytes) -> Callable[[Path, bytes], bool]:
    """Return a `recognise` for files that begin with one of these."""
    return lambda path, head: head.startswith(signatures)
