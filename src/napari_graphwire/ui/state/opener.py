"""Micrographs on their way in, and the optics that they are waiting for."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from time import sleep

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication

from napari_graphwire.micrographs.growth import extended
from napari_graphwire.micrographs.opening import open_more
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.warnings import picking_warnings
from napari_graphwire.ui import notify
from napari_graphwire.ui.session import Session
from napari_graphwire.workflows.optics_request import Request, opened

_GATHERING_SECONDS = 0.25


class Opener(QObject):
    """`asking` is the request that the user has to complete, and `datadir` where files lie."""

    changed = Signal()

    def __init__(self, session: Session, on_new: Callable[[Picking], None]) -> None:
        super().__init__()
        self._session, self._on_new = session, on_new
        self._dropped: list[Path] = []
        self.asking: Request | None = None
        self.datadir: Path | None = None

    def drop(self, paths: Iterable[Path]) -> None:
        """napari hands over dropped files one at a time, so those that come together are joined."""
        self._dropped += paths
        self._session.scheduler.start(self, lambda job: sleep(_GATHERING_SECONDS), self._gathered)

    def _gathered(self, _: None) -> None:
        paths, self._dropped = tuple(sorted(self._dropped)), []
        self.offer(Request(paths))

    def offer(self, request: Request) -> None:
        """Where there are micrographs already, the user chooses whether these join them."""
        data = self._session.particles
        adds: bool | None = False
        if data is not None and data.picks is not None:
            question = (
                f"Add these micrographs to the {data.picks.current.count:,} of "
                f"“{data.layer.name}”?\n\nYes keeps the map and your decisions. No starts anew."
            )
            adds = notify.ask(QApplication.activeWindow(), "More micrographs", question)
        if adds:
            self._add(request)
        elif adds is not None:
            self.open(request)

    def _add(self, request: Request) -> None:
        """Then the run goes as far as it had come, unless a step is running."""
        session = self._session
        if (data := session.particles) is None or (picks := data.picks) is None:
            return
        work = partial(open_more, picks.current, request.sources, request.datadir)

        def add(found: Picking) -> None:
            if (grown := extended(picks.current, found)) is picks.current:
                return notify.inform("The run has all of these micrographs already.")
            picks.record(grown)
            session.edited.emit()
            if not session.jobs.is_idle() or data is not session.particles:
                notify.inform("The micrographs are added. Press Run all to take them in.")
            elif data.stale:
                session.run_to(data.stale[-1])
            else:
                session.pick()

        session.scheduler.start(request.sources, lambda job: work(), add)

    def open(self, request: Request) -> None:
        accept = self.accept if request.before is None else self._replace
        self._session.jobs.start("Reading", lambda job: opened(request), accept)

    def ask(self, request: Request | None) -> None:
        self.asking = request
        self.changed.emit()

    def accept(self, found: Picking | Request) -> None:
        self.ask(found if isinstance(found, Request) else None)
        if isinstance(found, Picking):
            for warning in picking_warnings(found):
                notify.warn(warning)
            self._on_new(found)

    def _replace(self, found: Picking | Request) -> None:
        self.ask(found if isinstance(found, Request) else None)
        picks = self._session.picks
        if isinstance(found, Picking) and picks and picks.current.stamps[0] == found.stamps[0]:
            picks.record(found)
            self._session.pick()
