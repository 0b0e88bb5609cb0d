"""Which view is on the canvas, and when a run turns it to another."""

import time
from typing import Literal

from qtpy.QtCore import QObject, QTimer, Signal

from napari_graphwire.pipeline.settings import Step
from napari_graphwire.ui.session import Session

View = Literal["micrographs", "overview", "classes", "images", "sphere", "volume", "points", "live"]
"""The last is the map among its views, while a step is finding them."""
_NEEDS: dict[View, Step] = {"classes": "rewire", "sphere": "graph", "volume": "reconstruct"}
_AFTER: dict[str, View] = {"prepare": "overview", "denoise": "images", "reconstruct": "volume"}
_LINGER_SECONDS = 1.0  # for which new 2D classes stay in view
_LOOK_AGAIN_MS = 100


class ViewState(QObject):
    """`current` is None while the viewer's layers are the user's affair."""

    entered = Signal(object)
    """A view was chosen, perhaps again. It carries the one before."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.current: View | None = None
        self.of_points = False
        self._followed: object = None
        self._classes_drawn: tuple[object, float] = None, 0.0
        self._lingering = QTimer(self)
        self._lingering.setSingleShot(True)
        self._lingering.timeout.connect(self._look_again)
        session.switched.connect(self._follow_anew)

    @property
    def shows_graph(self) -> bool:
        return self.current in ("sphere", "points")

    def offers(self, view: View) -> bool:
        data = self._session.particles
        if view == "points":
            return self._session.points is not None
        if view == "micrographs":
            return self._session.picks is not None
        if data is None or data.run is None:
            return False
        if view == "live":
            return self._session.live_map is not None
        return view not in _NEEDS or _NEEDS[view] in data.reached

    def show(self, view: View | None) -> None:
        if view is None or self.offers(view):
            last, self.current = self.current, view
            self.of_points = view == "points"
            self.entered.emit(last)

    def show_graph(self) -> None:
        if not self.shows_graph:
            self.show("points" if self.of_points else "sphere")

    def after_step(self, step: str) -> None:
        """A user who has rewired from the 2D classes is waiting to see them."""
        view = _AFTER.get(step, "classes" if self.current == "classes" else "sphere")
        if view != self.current:
            self.show(view)

    def note_classes_drawn(self, classes: object) -> None:
        self._classes_drawn = classes, time.monotonic()

    def follow_job(self) -> None:
        """Turn to the growing map once in a job, unless the user is looking at something else.

        The 2D classes come just before, and are left in view until they can have been seen.
        """
        job, run, (drawn, since) = self._session.job, self._session.run, self._classes_drawn
        if self._session.live_map is None or job is self._followed:
            return
        classes = run and run.classes_2d
        seen = classes is None or (drawn is classes and time.monotonic() >= since + _LINGER_SECONDS)
        if self.current == "overview" and not seen:
            self._lingering.start(_LOOK_AGAIN_MS)
        elif self.current in ("overview", "volume"):
            self._followed = job
            self.show("live")

    def _follow_anew(self) -> None:
        """A job on micrographs has a second run."""
        self._followed = None

    def leave_live(self) -> None:
        if self.current == "live" and self._session.job is None:
            self.show("volume" if self.offers("volume") else "overview")

    def _look_again(self) -> None:
        self._session.scheduler.later(self.follow_job)
