"""What the command prints: results, notes, errors and a progress bar."""

import sys
import threading
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Console:
    """Results go to standard output, and all else to standard error."""

    def __init__(self, files: int) -> None:
        self._shares: dict[Path, float] = {}
        self._files, self._finished = files, 0
        self._said: set[str] = set()
        self._lock = threading.Lock()
        # With disable=None, there is a bar only on a terminal.
        self._bar = tqdm(
            total=files,
            desc=self._count(),
            bar_format=_BAR,
            disable=None,
            leave=False,
            dynamic_ncols=True,
            miniters=0,
            smoothing=0,
        )

    def close(self) -> None:
        """Take the bar away."""
        self._bar.close()

    def result(self, line: str) -> None:
        """Print the outcome for a file."""
        self._write(line, sys.stdout)

    def remark(self, kind: str, text: object) -> None:
        """Print a note, warning or error, unless the same has been printed."""
        line = f"{kind}: {text}"
        if line not in self._said:
            self._said.add(line)
            self._write(line, sys.stderr)

    def advance(self, image: Path, share: float) -> None:
        """Move the bar to where a file has got to."""
        with self._lock:
            self._shares[image] = share
            self._redraw()

    def finish(self, image: Path) -> None:
        """Move the bar past a file."""
        with self._lock:
            self._shares.pop(image, None)
            self._finished += 1
            self._bar.set_description_str(self._count(), refresh=False)
            self._redraw()

    def _count(self) -> str:
        return f"file {min(self._finished + 1, self._files)} of {self._files}"

    def _redraw(self) -> None:
        done = min(self._files, self._finished + sum(self._shares.values()))
        self._bar.update(done - self._bar.n)

    def _write(self, line: str, stream: TextIO) -> None:
        tqdm.write(printable(line, stream), stream)
        stream.flush()


def printable(text: str, stream: TextIO) -> str:
    """Return text that cannot steer a terminal, and that the stream can encode."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    if not "×".encode(encoding, "ignore"):
        shown = shown.replace("×", "x")
    return shown.encode(encoding, "backslashreplace").decode(encoding)
