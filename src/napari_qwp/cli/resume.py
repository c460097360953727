"""How an output shows which files and flags it was made from."""

import hashlib
import json
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_qwp.files import formats
from napari_qwp.files.errors import FileProblem
from napari_qwp.files.picture import Record
from napari_qwp.record import read_settings

# A larger file is known by its size and time, since reading it takes too long.
MAX_HASHED_BYTES = 2**28
_NOT_COMPARED = ("version", "filled_pixels", "settings")


def identify(path: Path) -> dict[str, Any]:
    """Return the name and fingerprint of a file or store."""
    if path.is_file() and path.stat().st_size <= MAX_HASHED_BYTES:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    else:
        digest = hashlib.sha256()
        for member in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if member.is_file():
                status = member.stat()
                name = member.relative_to(path).parts
                entry = name, status.st_size, status.st_mtime_ns
                digest.update(ascii(entry).encode())
    return {"name": path.name, "fingerprint": digest.hexdigest()}


def identify_all(companions: Collection[Path]) -> dict[str, str]:
    """Return a record's entry for the further files that an image or mask lies in."""
    listed = json.dumps([identify(path) for path in sorted(companions)]).encode()
    return {"companions": hashlib.sha256(listed).hexdigest()} if companions else {}


def check_done(output: Path, planned: Record, companions: Collection[Path]) -> None:
    """Refuse an existing output, unless it is the result of the planned work."""
    stored = None
    with suppress(FileProblem):
        stored = formats.read(output).record
    # 0.1.0 recorded no companions. They are taken as the same if none is newer.
    older = (path.stat().st_mtime <= output.stat().st_mtime for path in companions)
    if stored and "companions" not in stored and all(older):
        planned = {key: planned[key] for key in planned.keys() - {"companions"}}
    with suppress(ValueError):
        if stored and _essence(stored) == _essence(planned):
            return
    made = ", made from other files or settings" if stored else ""
    raise FileProblem(output, f"it already exists{made}; --overwrite replaces it")


def _essence(record: Record) -> object:
    # Read as settings, those that were added since it was stored have their defaults.
    settings = replace(read_settings(record), workers=None)
    details = {key: record[key] for key in record.keys() - _NOT_COMPARED}
    return settings, json.dumps(details, sort_keys=True)
