"""The one way this package compiles a loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from napari_graphwire.core.progress import Progress

Function = TypeVar("Function", bound=Callable)

_FIRST_USE = " (compiling, on first use only)"
# Everything that vectorises a loop, but not the assumption that values are finite.
_FAST = {"contract", "reassoc", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = dict(
    nogil=True, fastmath=_FAST, error_model="numpy", no_cfunc_wrapper=True
)


def kernel(function: Function) -> Function:
    """Compile with numba: single threaded, without the GIL, and cached where a folder allows.

    The caller passes in every array, also for results and scratch. Code that allocates has to
    count references, and takes twice as long to compile.
    """
    return _cached(function, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may make arrays."""
    return _cached(function)


def _cached(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. Without a way in from Python it compiles faster.

    LLVM must inline it. A call would reach one build of it in the process that compiles, and
    another, which rounds differently, in a process that loads the caller from the cache.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


def inlined(function: Function) -> Function:
    """A helper whose body is copied into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always")(function))


class _Compiling(event.Listener):
    def __init__(self, on_compile: Callable[[], object]) -> None:
        self.seen, self._on_compile = False, on_compile

    def on_start(self, _: object) -> None:
        if not self.seen:
            self.seen = True
            self._on_compile()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def mentioning_compilation(
    progress: Progress, on_compile: Callable[[], object] = lambda: None
) -> Iterator[Progress]:
    """`progress`, whose messages say so once the enclosed work has had to compile a kernel."""
    compiling = _Compiling(on_compile)
    with event.install_listener("numba:compile", compiling):
        yield lambda text, done: progress(text + _FIRST_USE * compiling.seen, done)
