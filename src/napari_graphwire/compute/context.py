"""Choosing where a stretch of work runs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from napari_graphwire.compute.blocks import chosen_cluster
from napari_graphwire.compute.cluster import cluster_mapper
from napari_graphwire.compute.devices import available_device, chosen_device


@contextmanager
def computing(
    device_name: str = "cpu", scheduler: str | None = None, files: Sequence[Path] = ()
) -> Iterator[None]:
    """Run the enclosed work on a device and, given a dask scheduler's address, on its cluster.

    Workers there must be able to read `files`.
    """
    with ExitStack() as stack:
        stack.callback(chosen_device.reset, chosen_device.set(available_device(device_name)))
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        stack.enter_context(threadpool_limits(1, user_api="blas"))
        if scheduler:
            mapper = stack.enter_context(cluster_mapper(scheduler, files))
            stack.callback(chosen_cluster.reset, chosen_cluster.set(mapper))
        yield
