"""Terminal output: results on standard output, progress and warnings on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from napari_graphwire.core.pace import with_time_left
from napari_graphwire.core.progress import Progress, silent


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show(lines: Iterable[tuple[str, object]], warnings: Iterable[str] = ()) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")
    for label, text in lines:
        say(f"{label:<12}{text}")


@contextmanager
def progress_bar(logged: bool = True) -> Iterator[Progress]:
    """A bar that vanishes when done. In a log, if `logged`, a line for each tenth of the work."""
    if not sys.stderr.isatty():
        yield _timed(_logged()) if logged else silent
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(24),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    with bars.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Starting", total=1)
        yield _timed(
            lambda text, done: bar.update(task, description=printable(text), completed=done)
        )


def _timed(progress: Progress) -> Progress:
    start = time.monotonic()
    return lambda message, done: progress(
        with_time_left(message, time.monotonic() - start, done), done
    )


def _logged() -> Progress:
    reached = -1

    def report(message: str, done: float) -> None:
        nonlocal reached
        if int(10 * done) > reached:
            reached = int(10 * done)
            note(f"{done:4.0%}  {message}")

    return report
