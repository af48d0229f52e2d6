"""Compilation of the few functions that Python calls."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numba

from ... import ellipse

Function = TypeVar("Function", bound=Callable)

_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(ellipse.__file__)]
_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def entry_point(function: Function) -> Function:
    """Compile with a disk cache that is keyed on every source file.

    numba watches only the function's own file, so it would keep running old code after an edit to a callee.
    """
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    return numba.njit(cache=True, **ellipse.JIT_OPTIONS)(function)
