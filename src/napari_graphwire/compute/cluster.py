"""Blocks of work on a dask cluster, in place of the local thread pool."""

import logging
import math
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import xxhash
from threadpoolctl import threadpool_limits

from napari_graphwire.compute.blocks import BlockMapper
from napari_graphwire.compute.devices import chosen_device, is_device_full, limit_torch_threads
from napari_graphwire.compute.keeping import keeping
from napari_graphwire.compute.limits import free_memory
from napari_graphwire.compute.threads import on_this_thread
from napari_graphwire.compute.worker_checks import check_workers
from napari_graphwire.core.errors import GraphwireError

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 120.0
_ROLL_CALL_SECONDS = 1.0
_BLOCKS_PER_THREAD = 3
_KEPT_SHARE = 0.4  # of a worker's memory; dask starts to spill at 0.6


class _Orders(NamedTuple):
    """What comes with every block: which input it is of, and how a worker picks its device."""

    input_name: int
    device: Callable[[], str] | None


class _Placed(NamedTuple):
    """A block that one worker was given, and the way to submit it again."""

    future: "Future"
    worker: str
    submit: Callable[..., "Future"]


@contextmanager
def cluster_mapper(
    address: str, files: Sequence[Path] = (), device: Callable[[], str] | None = None
) -> Iterator[BlockMapper]:
    """Connect to the scheduler at `address`, and give a function like `map_threads`."""
    try:
        import distributed
    except ImportError:
        raise GraphwireError(
            "A scheduler needs dask.distributed. Install it with `pip install distributed`, or "
            "name the `cluster` extra when installing napari-graphwire."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise GraphwireError(
            f"No dask scheduler answers at {address} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, such as tcp://HOST:8786."
        ) from None
    # When the scheduler dies, dask logs pages of tracebacks where one line will do.
    log = logging.getLogger("distributed.client")
    log.addFilter(_without_traceback)
    try:
        check_workers(client, files)
        stamps = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
        name = xxhash.xxh3_64_intdigest(repr(stamps).encode())
        yield partial(_map_on_cluster, client, _Orders(name, device))
    except distributed.KilledWorker:
        raise GraphwireError(
            "Several workers died on the same block. Give each more memory, and look at their logs."
        ) from None
    except (CancelledError, distributed.comm.CommClosedError):
        raise _lost_scheduler() from None
    finally:
        client.close()
        log.removeFilter(_without_traceback)


def _without_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _map_on_cluster(
    client: "Client",
    orders: _Orders,
    function: Callable[..., Any],
    arguments: Iterable[tuple],
    shared: tuple = (),
) -> Iterator[Any]:
    """Results in order. Dask gets arguments as bytes, which it neither searches nor rewrites."""
    from distributed.protocol.pickle import dumps

    # A task rather than scattered data: the scheduler can repeat it after any worker is lost.
    common = _submit(client, pickle.loads, dumps((function, shared, orders)))
    pending: deque[_Placed] = deque()
    for block, (worker, slot_count) in zip(arguments, _in_turn(client), strict=False):
        # Left alone, dask would queue every block on the one worker that holds `common`.
        # Taking the workers in turn also gives each the blocks that it had in the last round.
        # No other worker is allowed, or dask would move blocks to an idle one that lacks them.
        submit = partial(_submit, client, _run_block, common, dumps(block))
        pending.append(_Placed(submit(workers=[worker]), worker, submit))
        while len(pending) >= slot_count * _BLOCKS_PER_THREAD:
            yield _result(client, pending.popleft())
    while pending:
        yield _result(client, pending.popleft())


def _in_turn(client: "Client") -> Iterator[tuple[str, int]]:
    """Each of the `_slots` over and over, with their number. Workers may come and go."""
    while True:
        slots, until = _slots(client), time.monotonic() + _ROLL_CALL_SECONDS
        while time.monotonic() < until:
            yield from ((worker, len(slots)) for worker in slots)


def _submit(client: "Client", *task: Any, **options: Any) -> "Future":
    if client.status != "running":
        raise _lost_scheduler()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*task, pure=False, **options)


def _slots(client: "Client") -> list[str]:
    """A worker's address for each of its threads. Waits a while if there are none."""
    deadline = time.monotonic() + WORKER_SECONDS
    while client.status == "running":
        if threads := client.nthreads():
            return [worker for worker, count in sorted(threads.items()) for _ in range(count)]
        if time.monotonic() > deadline:
            raise GraphwireError(
                f"The dask scheduler has had no workers for {WORKER_SECONDS:g} s. Start some, "
                "then repeat the command: it resumes."
            )
        time.sleep(0.2)
    raise _lost_scheduler()


def _result(client: "Client", placed: _Placed) -> Any:
    """If the block's worker is lost, any other takes it."""
    future = placed.future
    while True:
        try:
            return future.result(timeout=2)
        except TimeoutError:
            if future.status == "error":
                raise
            if placed.worker not in _slots(client) and future is placed.future:
                future = placed.submit()
        except ModuleNotFoundError as error:
            raise GraphwireError(
                f"A worker cannot import {error.name}. Start the workers from an environment "
                "with this version of napari-graphwire."
            ) from None


def _lost_scheduler() -> GraphwireError:
    return GraphwireError(
        "The connection to the dask scheduler was lost. Start it again, then repeat the command: "
        "it resumes."
    )


def _run_block(common: tuple[Callable[..., Any], tuple, _Orders], block: bytes) -> Any:
    """Unpickling a block reads its particles, unless this worker has kept them."""
    function, shared, orders = common
    _limit_blas(function.__module__)
    limit_torch_threads()

    def on(device: str) -> Any:
        token = chosen_device.set(device)
        try:
            return function(*pickle.loads(block), *shared)
        finally:
            chosen_device.reset(token)

    with keeping(orders.input_name, _room_to_keep()), on_this_thread():
        try:
            return on(orders.device() if orders.device else "cpu")
        except RuntimeError as error:
            if not is_device_full(error):
                raise
        logging.getLogger(__name__).warning("The GPU is full, so a block runs on the CPU.")
        return on("cpu")


@cache
def _room_to_keep() -> float:
    from distributed import get_worker

    return _KEPT_SHARE * min(get_worker().memory_manager.memory_limit or math.inf, free_memory())


@cache
def _limit_blas(module: str) -> None:
    """Once for each module of block functions, whose import may have loaded another BLAS."""
    threadpool_limits(1, user_api="blas")
