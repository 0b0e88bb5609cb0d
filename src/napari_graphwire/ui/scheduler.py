"""Keeps the UI thread free: slow work runs on threads, and redraws are spread over the event loop.

Heavy work goes on from those threads to the worker process. Threads never touch Qt: they
leave calls in a queue, which a timer drains.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qtpy.QtCore import QCoreApplication, QEventLoop, QObject, QTimer

from napari_graphwire.core.errors import Cancelled
from napari_graphwire.ui import notify

_POLL_MS = 25
_SLICE_SECONDS = 0.015
_PAINT_MS = 10  # after a slow call, the window paints and takes input before the next one
_SLOW_PAINT_SECONDS = 0.15  # as where OpenGL runs on the CPU


def _pause() -> None:
    """Among the waiting calls, this ends a turn of the usual length."""


@dataclass(eq=False)
class Job:
    """One piece of work on a thread. Its methods are safe to call from either side."""

    message: str = ""
    done: float = 0.0
    cancelled: bool = False
    finished: bool = False
    started: float = field(default_factory=time.monotonic)
    calls: deque[Callable[[], None]] = field(default_factory=deque)

    def progress(self, message: str, done: float) -> None:
        if self.cancelled:
            raise Cancelled
        self.message, self.done = message, done

    def post(self, call: Callable[..., None], *arguments: Any) -> None:
        """Have the UI thread make a call."""
        self.calls.append(partial(call, *arguments))


class Scheduler(QObject):
    """Runs one viewer's work, for as long as `alive()` holds."""

    def __init__(self, alive: Callable[[], bool]) -> None:
        super().__init__()
        self._alive = alive
        self._jobs: dict[Hashable, Job] = {}
        self._waiting: dict[Callable[[], None], None] = {}
        self._broke_off: float | None = None
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        application: Any = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self.stop)

    @property
    def idle(self) -> bool:
        return not self._jobs and not self._waiting

    def later(self, *calls: Callable[[], None]) -> None:
        """Make each call soon, once however often asked, with pauses for the user's input."""
        for call in calls:
            self._waiting.pop(call, None)
            self._waiting[call] = None
        self._timer.start(0)

    def next(self, *calls: Callable[[], None]) -> None:
        """`later`, but ahead of all that is waiting."""
        self._waiting = dict.fromkeys(calls) | self._waiting
        self._timer.start(0)

    def alone(self, call: Callable[[], None]) -> None:
        """`next` for a slow call. The window first paints what was done before it."""
        self.next(_pause, call)

    def start(
        self,
        key: Hashable,
        work: Callable[[Job], Any],
        on_result: Callable[[Any], None],
        on_end: Callable[[], None] | None = None,
        on_error: Callable[[Exception], None] = notify.report,
    ) -> Job:
        """Run `work` on a thread, dropping any earlier job with this key.

        `on_end` is called however the work ends, and before `on_result` or `on_error`.
        """
        self.drop(key)
        job = self._jobs[key] = Job()

        def run() -> None:
            outcome = None
            try:
                outcome = partial(on_result, work(job))
            except Cancelled:
                pass
            except Exception as error:
                outcome = partial(on_error, error)
            finally:
                job.calls.extend(call for call in (on_end, outcome) if call)
                job.finished = True

        threading.Thread(target=run, name="graphwire", daemon=True).start()
        self._timer.start(0)
        return job

    def wait(self) -> None:
        """Run the event loop until all work is done and shown. For scripts."""
        while not self.idle:
            while not self.idle:
                QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
            QCoreApplication.processEvents()

    def is_running(self, key: Hashable) -> bool:
        return key in self._jobs

    def drop(self, key: Hashable) -> None:
        """Cancel a job and hear no more of it."""
        if job := self._jobs.pop(key, None):
            job.cancelled = True

    def stop(self) -> None:
        for key in list(self._jobs):
            self.drop(key)
        self._waiting.clear()
        self._broke_off = None
        self._timer.stop()

    def _tick(self) -> None:
        if self.idle or not self._alive():
            self.stop()
            return
        turn = self._turn_seconds()
        deadline, paused = time.perf_counter() + turn, False
        for key, job in list(self._jobs.items()):
            if time.perf_counter() > deadline:
                break
            finished = job.finished
            while job.calls and self._jobs.get(key) is job:
                job.calls.popleft()()
            if finished and self._jobs.get(key) is job:
                del self._jobs[key]
        while self._waiting and not paused and time.perf_counter() < deadline:
            call = next(iter(self._waiting))
            del self._waiting[call]
            call()
            paused = call is _pause and turn == _SLICE_SECONDS
        was_slow = paused or time.perf_counter() > deadline + _SLICE_SECONDS
        self._broke_off = time.perf_counter() if self._waiting else None
        self._timer.start(_PAINT_MS * was_slow if self._waiting else _POLL_MS)

    def _turn_seconds(self) -> float:
        """A slow paint is followed by as much work, or painting would take most of the wait."""
        away = time.perf_counter() - self._broke_off if self._broke_off else 0
        return min(away, 2 * _SLOW_PAINT_SECONDS) if away > _SLOW_PAINT_SECONDS else _SLICE_SECONDS
