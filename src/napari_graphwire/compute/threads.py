"""The thread pool, which is the only parallelism within one machine.

Torch, BLAS and the numba kernels each use one thread inside a block, so they never fight over
cores, and results do not depend on the number of cores.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import torch

from napari_graphwire.compute.limits import allowed_cores

Result = TypeVar("Result")
_MOST_THREADS = 16  # beyond this, the serial work between blocks sets the pace
_pool_thread = threading.local()


@cache
def core_count() -> int:
    return min(allowed_cores(), _MOST_THREADS)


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
