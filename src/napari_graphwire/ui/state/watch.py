"""The watch on the folders of the micrographs. What it does next is the command line's plan."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import QObject, QTimer, Signal

from napari_graphwire.micrographs.arrivals import Arrivals
from napari_graphwire.micrographs.intake import (
    open_arrivals,
    readable,
    set_aside_warnings,
    with_arrival,
    without_lost,
)
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.review.pick_marks import picking_text
from napari_graphwire.ui import notify
from napari_graphwire.ui.datasets import ParticleSet
from napari_graphwire.ui.scheduler import Job
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.opener import Opener
from napari_graphwire.workflows.background import run_in_worker
from napari_graphwire.workflows.optics_request import Request
from napari_graphwire.workflows.watch_plan import BATCH, POLL_SECONDS, Plan, has_map


class WatchState(QObject):
    """The results stay on show until a turn has made all the new ones."""

    changed = Signal()
    turned = Signal(str)
    """There are new results. With the view for them if they are the first of their kind."""

    def __init__(self, session: Session, opener: Opener) -> None:
        super().__init__()
        self._session, self._opener = session, opener
        self._data: ParticleSet | None = None
        self._has_offered = False
        self._warned: set[str] = set()
        self._job: Job | None = None
        self.arrivals: Arrivals | None = None
        self._plan = Plan(Arrivals(()))
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look)
        session.switched.connect(self._follow_data)
        session.jobs.changed.connect(self._follow_job)

    @property
    def text(self) -> str:
        if (arrivals := self.arrivals) is None:
            return ""
        picks = self._data.picks if self._data else None
        has = "the first have come" if self._has_offered else "no micrograph yet"
        has = picking_text(picks.current)[0] if picks else has
        return self._plan.behind_text() or f"Watching {arrivals.folders[0].name}: {has}"

    def start(self, folders: Sequence[Path] = ()) -> None:
        """Those folders as new data, or else the folders of the present micrographs."""
        picks = self._session.picks
        self._data, self._has_offered = None if folders else self._session.particles, False
        if not folders and picks:
            folders = list(dict.fromkeys(path.parent for path in picks.current.micrographs.paths))
        self.arrivals = Arrivals(folders)
        self._plan, self._session.is_watched = Plan(self.arrivals), True
        self._timer.start(round(1000 * POLL_SECONDS))
        self.changed.emit()

    def stop(self) -> None:
        """A turn that is under way is finished."""
        self.arrivals, self._session.is_watched = None, False
        self._timer.stop()
        self._session.scheduler.drop(self)
        self.changed.emit()
        self._session.edited.emit()

    def _follow_data(self) -> None:
        data, picks = self._session.particles, self._session.picks
        if self.arrivals is None or data is self._data:
            return
        if self._data is None and self._has_offered and data and picks:
            self._data, data.layer.name = data, self.arrivals.folders[0].name
            return self.changed.emit()
        notify.inform("The watch has ended, as you have turned to other data.")
        self.stop()

    def _follow_job(self) -> None:
        """Cancel ends the watch, which would otherwise begin the same turn again."""
        if self._job and self._job.cancelled and self.arrivals:
            self._job = None
            self.stop()

    def _look(self) -> None:
        session, arrivals, data = self._session, self.arrivals, self._data
        if arrivals is None or session.scheduler.is_running(self) or session.jobs.job:
            return
        if data and data.picks:
            work = partial(_arrived, arrivals, data.picks.current)
            session.scheduler.start(self, lambda job: work(), self._take)
        elif not self._has_offered:
            session.scheduler.start(self, lambda job: _first_files(arrivals), self._offer)
        elif self._opener.asking is None and session.scheduler.idle:  # Else they may be coming.
            notify.inform("The watch has ended, as its first micrographs were not opened.")
            self.stop()

    def _offer(self, found: tuple[list[Path], list[str]]) -> None:
        self._warn(found[1])
        if found[0] and self._session.jobs.is_idle():
            self._has_offered = True
            self._opener.open(Request(tuple(found[0])))
            self.changed.emit()

    def _take(self, found: tuple[list[Picking], list[str]]) -> None:
        assert self._data and self._data.picks
        self._warn(found[1])
        before = self._data.picks.current
        for one in found[0]:
            self._data.picks.change_all(partial(with_arrival, one=one))
        if self._data.picks.current is not before:
            self._session.edited.emit()
        self.changed.emit()
        self._session.scheduler.later(self._go_on)

    def _go_on(self) -> None:
        session, data = self._session, self._data
        if not (self.arrivals and data and data.picks) or session.problem or session.jobs.job:
            return
        run = data.read()
        if (last := self._plan.last_step(run)) is None:
            return
        failed = partial(self._recover, data)
        if last in ("ctf", "pick"):
            bare = Run(NO_PARTICLES, run.settings, picking=run.picking)
            work, done = partial(_advanced, bare, last), partial(self._picked, data)
            session.scheduler.start(self, work, done, on_error=failed)
            return
        if not has_map(run):
            data.picks.change_all(lambda picking: picking.resized(None))
        work = partial(_advanced, self._plan.begin(run, last), last)
        session.jobs.start("Starting", work, partial(self._finished, data, last), failed)
        self._job = session.jobs.job

    def _picked(self, data: ParticleSet, run: Run) -> None:
        self._session.accept(data, run)
        self._warn(set_aside_warnings(run.picking) if run.picking else [])
        self.changed.emit()
        self._session.scheduler.later(self._go_on)

    def _finished(self, data: ParticleSet, last: Step, run: Run) -> None:
        is_first_map = has_map(run) and not (data.run and has_map(data.run))
        first = "map" if is_first_map else "" if data.run else "classes"
        self._plan.end(last)
        self._session.accept(data, run)
        if data is self._session.particles:
            self.turned.emit(first)
        self.changed.emit()

    def _recover(self, data: ParticleSet, error: Exception) -> None:
        assert data.picks is not None
        before = data.picks.current
        data.picks.change_all(without_lost)
        if data.picks.current is before:
            self._plan.fail(before)
            self._warn([f"{error} The watch tries again when more micrographs come."])
        self._session.edited.emit()

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                notify.warn(warning)


def _first_files(arrivals: Arrivals) -> tuple[list[Path], list[str]]:
    """They stay waiting, which does no harm once they are known."""
    warnings = arrivals.look()
    paths, others = readable(list(arrivals.waiting))
    return paths[:BATCH], warnings + others


def _arrived(arrivals: Arrivals, picking: Picking) -> tuple[list[Picking], list[str]]:
    warnings = arrivals.look()
    opened, others = open_arrivals(picking, arrivals.take(BATCH))
    return opened, warnings + others


def _advanced(run: Run, last: Step, job: Job) -> Run:
    return run_in_worker(run, last, job.progress, lambda step, _: None)
