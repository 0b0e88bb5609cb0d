"""The thread pool, which is the only parallelism within one machine.

Torch, BLAS and the numba kernels each use one thread inside a block, so they never fight over
cores, and results do not depend on the number of cores.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from napari_graphwire.compute.devices import chosen_device, limit_torch_threads
from napari_graphwire.compute.limits import allowed_cores

Result = TypeVar("Result")
_MOST_THREADS = 16  # beyond this, the serial work between blocks sets the pace
_POLL_SECONDS = 0.2
_pool_thread = threading.local()
_chosen_threads: ContextVar[int | None] = ContextVar("threads", default=None)
after_block: ContextVar[Callable[[], None]] = ContextVar("after_block", default=lambda: None)
"""Called on the thread that waits for the pool, after each block and while a long one runs.

If it raises, the blocks that wait are dropped, and a long one stops at its next inner block.
"""


def core_count() -> int:
    return _chosen_threads.get() or _granted()


@cache
def _granted() -> int:
    return min(allowed_cores(), _MOST_THREADS)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """For the enclosed work. None stands for what the system grants."""
    token = _chosen_threads.set(count)
    try:
        yield
    finally:
        _chosen_threads.reset(token)


def map_threads(
    function: Callable[..., Result], arguments: Iterable[tuple], shared: tuple = ()
) -> Iterator[Result]:
    """Yield `function(*block, *shared)` for each block in order, a few blocks ahead at most."""
    if stop := getattr(_pool_thread, "stop", None):  # the cores are taken already
        for block in arguments:
            if stop.is_set():
                raise CancelledError
            yield function(*block, *shared)
        return
    workers, stop = core_count(), threading.Event()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(workers, "", _enter_pool, (chosen_device.get(), stop)) as pool:
        try:
            for block in arguments:
                pending.append(pool.submit(function, *block, *shared))
                if len(pending) > 2 * workers:
                    yield _awaited(pending.popleft())
            while pending:
                yield _awaited(pending.popleft())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _awaited(block: Future[Result]) -> Result:
    while wait([block], _POLL_SECONDS).not_done:
        after_block.get()()
    after_block.get()()
    return block.result()


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Keep the enclosed work off the pool, as a cluster's worker has a block for each core."""
    _pool_thread.stop = threading.Event()
    try:
        yield
    finally:
        _pool_thread.stop = None


def _enter_pool(device: str, stop: threading.Event) -> None:
    _pool_thread.stop = stop
    chosen_device.set(device)
    limit_torch_threads()
