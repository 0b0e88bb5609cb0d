"""Where the work runs: blocks on a thread pool or a cluster, and tensors on a device.

All parallelism is over blocks. Torch, BLAS and the numba kernels each use one thread inside a
block, so they never fight over cores, and results do not depend on the number of cores.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import psutil
import torch
from threadpoolctl import threadpool_limits

from napari_graphwire.errors import GraphwireError

Result = TypeVar("Result")
BlockMapper = Callable[[Callable[..., Any], Iterable[tuple], tuple], Iterator[Any]]

_device: ContextVar[str] = ContextVar("device", default="cpu")
_cluster: ContextVar[BlockMapper | None] = ContextVar("cluster", default=None)
_pool_thread = threading.local()


def device() -> str:
    """The torch device for dense kernels. Read it before mapping, and pass it to the blocks."""
    return _device.get()


def core_count() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, 16)


def blocks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def map_threads(
    function: Callable[..., Result], arguments: Iterable[tuple], shared: tuple = ()
) -> Iterator[Result]:
    """Yield `function(*block, *shared)` for each block in order, a few blocks ahead at most."""
    if getattr(_pool_thread, "active", False):  # the cores are taken already
        yield from (function(*block, *shared) for block in arguments)
        return
    workers = core_count()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(workers, initializer=_enter_pool) as pool:
        for block in arguments:
            pending.append(pool.submit(function, *block, *shared))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _enter_pool() -> None:
    _pool_thread.active = True
    torch.set_num_threads(1)


def map_blocks(
    function: Callable[..., Result], arguments: Iterable[tuple], shared: tuple = ()
) -> Iterator[Result]:
    """`map_threads`, or the same on the cluster where there is one. `function` must be pure."""
    return (_cluster.get() or map_threads)(function, arguments, shared)


@contextmanager
def computing(device_name: str = "cpu", scheduler: str | None = None) -> Iterator[None]:
    """Run the enclosed work on a device and, given a dask scheduler's address, on its cluster."""
    with ExitStack() as stack:
        stack.callback(_device.reset, _device.set(_available_device(device_name)))
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        if scheduler:
            from napari_graphwire.cluster import cluster_mapper

            stack.callback(
                _cluster.reset, _cluster.set(stack.enter_context(cluster_mapper(scheduler)))
            )
        yield


def require_memory(needed_bytes: float, work: str, advice: str) -> None:
    """Refuse `work` if it cannot fit in the memory that is free now."""
    free = psutil.virtual_memory().available
    if needed_bytes > free:
        raise GraphwireError(
            f"{work} needs about {needed_bytes / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB "
            f"is free. {advice}"
        )


def _available_device(name: str) -> str:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        return "cuda" if present["cuda"] else "cpu"
    if name != "cpu" and not present.get(name):
        raise GraphwireError(
            f"PyTorch finds no {name} device. Install a build of PyTorch that supports your GPU, "
            "or choose the device 'cpu'."
        )
    return name
