"""What a cluster's worker has read, kept from one round to the next.

It keeps one input at a time. Once its share of the memory is full it reads the rest afresh each
round: rounds go through all blocks in turn, so dropping the oldest would lose every one.
"""

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

_ENTRY_BYTES = 300  # Python's own, for a key and an array


@dataclass
class Shelf:
    """Arrays by key, up to `room` bytes."""

    input_name: Hashable = None
    room: float = 0
    arrays: dict[Hashable, np.ndarray] = field(default_factory=dict)

    def keep(self, key: Hashable, array: np.ndarray) -> None:
        with _lock:
            if key not in self.arrays and (size := array.nbytes + _ENTRY_BYTES) <= self.room:
                self.arrays[key], self.room = array, self.room - size


open_shelf: ContextVar[Shelf | None] = ContextVar("shelf", default=None)
"""None anywhere but on a worker."""
_shelf, _lock = Shelf(), threading.Lock()


@contextmanager
def keeping(input_name: Hashable, room: float) -> Iterator[None]:
    """Open this process's shelf, which is cleared if it was filled from another input."""
    global _shelf
    with _lock:
        if _shelf.input_name != input_name:
            _shelf = Shelf(input_name, room)
        token = open_shelf.set(_shelf)
    try:
        yield
    finally:
        open_shelf.reset(token)
