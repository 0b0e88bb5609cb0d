"""Choosing where a stretch of work runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path

from threadpoolctl import ThreadpoolController

from napari_graphwire.compute.blocks import chosen_cluster
from napari_graphwire.compute.cluster import cluster_mapper
from napari_graphwire.compute.devices import chosen_device, limit_torch_threads


@contextmanager
def computing(
    device: str = "cpu",
    scheduler: str | None = None,
    files: Sequence[Path] = (),
    workers_device: Callable[[], str] | None = None,
) -> Iterator[None]:
    """Run the enclosed work on a device and, given a dask scheduler's address, on its cluster.

    Workers there must be able to read `files`. Each calls `workers_device` to choose its own.
    """
    with ExitStack() as stack:
        stack.callback(chosen_device.reset, chosen_device.set(device))
        stack.callback(limit_torch_threads, limit_torch_threads())
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        if scheduler:
            mapper = stack.enter_context(cluster_mapper(scheduler, files, workers_device))
            stack.callback(chosen_cluster.reset, chosen_cluster.set(mapper))
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    """They are slow to find among the loaded libraries."""
    import_module("scipy.linalg")  # It has a BLAS of its own.
    return ThreadpoolController()
