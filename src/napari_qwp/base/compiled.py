"""How loops are compiled: without the GIL, and cached on disk where that can be."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

# NumPy's error model leaves out the checks for zero that keep loops from vectorising.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


_Cache: Any = caching.FunctionCache


class _ForgivingCache(_Cache):  # type: ignore[misc]
    """numba's cache, where a damaged file or a full disk costs only the time."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling meets bad bytes with errors of every type.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def _refuse(*_: object, **__: object) -> None:
    raise RuntimeError(
        "napari-qwp needs numba's compiler, which NUMBA_DISABLE_JIT has switched off"
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    # numba watches only the kernel's own file, not those of its subroutines.
    function.__qualname__ += _checksum()
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse)
    compiled = numba.njit(**_OPTIONS)(function)
    # It raises this if it finds no folder that it may write to.
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as a part of them."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@cache
def _checksum() -> str:
    package = Path(__file__).parents[1]
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    compiled = (
        text for text in sources if b"@subroutine" in text or b"@intrinsic" in text
    )
    return f"_{zlib.crc32(b''.join(compiled)):08x}"
