"""The one way this package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable)

# Everything that vectorises a loop, but not the assumption that values are finite.
_FAST = {"contract", "reassoc", "arcp", "nsz", "afn"}


def kernel(function: Function) -> Function:
    """Compile with numba: single threaded, without the GIL, and cached where a folder allows."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A helper whose body is copied into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always")(function))
