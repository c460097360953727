"""How loops are compiled: without the GIL, and cached on disk where that can be."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's error model leaves out the checks for zero that keep loops from vectorising.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # numba watches only the kernel's own file, not those of its subroutines.
    folders = Path(inspect.getfile(function)).parent, Path(__file__).parent
    function.__qualname__ += "".join(map(_checksum, folders))
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as a part of them."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@cache
def _checksum(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    compiled = (
        text for text in sources if b"@subroutine" in text or b"@intrinsic" in text
    )
    return f"_{zlib.crc32(b''.join(compiled)):08x}"
