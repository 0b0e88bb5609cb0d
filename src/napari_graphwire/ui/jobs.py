"""The one job that runs behind the progress bar."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_graphwire.pipeline.settings import Step
from napari_graphwire.review.milestones import LiveMap
from napari_graphwire.ui import notify
from napari_graphwire.ui.scheduler import Job, Scheduler


class Jobs(QObject):
    """`step` is the one that the `job` is at, and `live_map` what that has found so far."""

    changed = Signal()
    """A job has started or ended, or has come to another step."""
    live_map_changed = Signal()

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler
        self.job: Job | None = None
        self.step: Step | None = None
        self.live_map: LiveMap | None = None

    def is_idle(self) -> bool:
        return self.job is None

    def start(
        self,
        title: str,
        work: Callable[[Job], Any],
        on_result: Callable[[Any], None],
        on_error: Callable[[Exception], None] = notify.report,
    ) -> None:
        """Unless something else is running."""
        if self.job is not None:
            return notify.inform("A step is still running. Wait for it, or cancel it.")
        self.job = self._scheduler.start("job", work, on_result, self._end, on_error)
        self.job.message = self.job.message or title
        self.changed.emit()

    def cancel(self) -> None:
        if self.job is not None:
            self.job.cancelled = True

    def begin(self, missing: list[Step]) -> None:
        self.step = missing[0] if missing else None
        self.changed.emit()

    def show(self, live_map: LiveMap | None) -> None:
        self.live_map = live_map
        self.live_map_changed.emit()

    def _end(self) -> None:
        self.job = self.step = self.live_map = None
        self.changed.emit()
