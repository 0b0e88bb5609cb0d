"""Work on particles is cut into blocks of rows, which run on threads or on a cluster."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

from napari_graphwire.compute.threads import Result, map_threads

BlockMapper = Callable[[Callable[..., Any], Iterable[tuple], tuple], Iterator[Any]]

chosen_cluster: ContextVar[BlockMapper | None] = ContextVar("cluster", default=None)


def blocks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def even_blocks(count: int, size: int) -> list[slice]:
    """One block, or an even number of like ones of up to `size`. Few then share cores well."""
    if count <= size:
        return blocks(count, size)
    number = 2 * math.ceil(count / (2 * size))
    return blocks(count, math.ceil(count / number))


def map_blocks(
    function: Callable[..., Result], arguments: Iterable[tuple], shared: tuple = ()
) -> Iterator[Result]:
    """`map_threads`, or the same on the cluster where there is one. `function` must be pure."""
    return (chosen_cluster.get() or map_threads)(function, arguments, shared)
