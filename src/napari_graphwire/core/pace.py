"""The time that is left, for work whose plan grows as it goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from napari_graphwire.core.progress import Progress

_TELLING_SHARE, _TELLING_SECONDS = 0.08, 1.0
_LEFT = " left"
_pace: ContextVar["Pace | None"] = ContextVar("pace", default=None)
_following: ContextVar[float] = ContextVar("following", default=0.0)


def duration_text(seconds: float, word: str = "about") -> str:
    length = f"{5 * int(seconds / 5 + 1)} s" if seconds < 90 else f"{seconds / 60:.0f} min"
    return f"{word} {length}"


def with_time_left(message: str, seconds: float, done: float) -> str:
    """From the time so far, once enough is done for it to tell. One that has its own keeps it."""
    if message.endswith(_LEFT) or not _TELLING_SHARE <= done < 1 or seconds < _TELLING_SECONDS:
        return message
    return f"{message}; {duration_text(seconds * (1 - done) / done)}{_LEFT}"


class Pace:
    """Counts work in any one unit. More work slows the bar down, and never sets it back.

    Attributes:
        is_open: A search lies ahead, and nothing shows yet how hard it will be.
    """

    def __init__(self, progress: Progress) -> None:
        self.is_open = False
        self._progress, self._start = progress, time.monotonic()
        self._spent = self._shown = self._told = 0.0
        self._left: dict[object, float] = {}

    @contextmanager
    def step(self, cost: float, later: float) -> Iterator[Progress]:
        """The progress of planned work, after which `later` is still to come."""
        token = _pace.set(self)
        try:
            with self.counted(cost, later, lambda message, _: self._report(message)) as progress:
                yield progress
        finally:
            _pace.reset(token)

    @contextmanager
    def counted(self, cost: float, later: float, report: Progress) -> Iterator[Progress]:
        key, reached = object(), 0.0
        self._left[key] = cost + later

        def progress(message: str, done: float) -> None:
            nonlocal reached
            work, reached = cost * max(done - reached, 0), max(done, reached)
            self._left[key] -= work
            self._spent += work
            report(message, 1.0)

        try:
            yield progress
        finally:
            self._spent += cost * (1 - reached)
            del self._left[key]

    def _report(self, message: str) -> None:
        left, new = max(sum(self._left.values()), 0) + 1e-9, self._spent - self._told
        self._shown, self._told = self._shown + (1 - self._shown) * new / (new + left), self._spent
        seconds = time.monotonic() - self._start
        done = self._spent / (self._spent + left + _following.get())
        if seconds >= _TELLING_SECONDS and self._shown >= _TELLING_SHARE:
            word = "at least" if self.is_open else "about"
            message += f"; {duration_text(seconds * (1 - done) / done, word)}{_LEFT}"
        self._progress(message, self._shown)


@contextmanager
def extra_work(progress: Progress, cost: float, later: float = 0) -> Iterator[Progress]:
    """Work that no step had planned, at the end of what `progress` stands for.

    A plain run on a few thousand particles costs 1. `later` is what may follow from this work.
    """
    if (pace := _pace.get()) is None:
        yield lambda message, _: progress(message, 1.0)
    else:
        pace.is_open = False
        with pace.counted(cost, later, progress) as own:
            yield own


@contextmanager
def followed_by(cost: float) -> Iterator[None]:
    """The time left of the enclosed run includes another of this `cost`, as `extra_work` counts."""
    token = _following.set(_following.get() + cost)
    try:
        yield
    finally:
        _following.reset(token)
