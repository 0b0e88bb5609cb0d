"""What a search has found so far, for whoever watches it. Nothing is made if no one does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Iteration:
    """No verdict has been passed on it.

    Attributes:
        views: (n, 3) some particles' viewing directions, not folded by symmetry.
        trust: (n,).
        round: Of the refinement or the extension, from 1; 0 while the first map grows.
        volume: The map, over the particles' field of view; None in round 0.
        shell: Where its half maps' FSC falls.
    """

    views: np.ndarray
    trust: np.ndarray
    round: int = 0
    volume: np.ndarray | None = None
    shell: float = 0.0
    extended: bool = False


Watcher = Callable[[Iteration], None]
watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(function: Watcher) -> Iterator[None]:
    token = watcher.set(function)
    try:
        yield
    finally:
        watcher.reset(token)
