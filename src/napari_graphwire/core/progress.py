"""Progress callbacks, which also carry cancellation."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with what is happening and the share done, 0 to 1. Raising `Cancelled` stops the work."""


def silent(message: str, done: float) -> None:
    """Report nothing."""


def span(progress: Progress, start: float, stop: float) -> Progress:
    """A callback whose 0 to 1 fills `start` to `stop` of `progress`."""
    return lambda message, done: progress(message, start + (stop - start) * done)
