"""Progress callbacks, which also carry cancellation."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with what is happening and the share done, 0 to 1. Raising `Cancelled` stops the work."""
_TELLING_SHARE, _TELLING_SECONDS = 0.08, 1.0


def silent(message: str, done: float) -> None:
    """Report nothing."""


def span(progress: Progress, start: float, stop: float) -> Progress:
    """A callback whose 0 to 1 fills `start` to `stop` of `progress`."""
    return lambda message, done: progress(message, start + (stop - start) * done)


def time_left(seconds: float, done: float) -> str:
    """In words, from the time so far. Empty until enough is done for its pace to tell."""
    if not _TELLING_SHARE <= done < 1 or seconds < _TELLING_SECONDS:
        return ""
    left = seconds * (1 - done) / done
    return (
        f"about {5 * int(left / 5 + 1)} s left" if left < 90 else f"about {left / 60:.0f} min left"
    )
