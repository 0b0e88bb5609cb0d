"""Which state of a moving molecule is on show, and the movie that the slider goes through."""

from functools import cache, partial

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from napari_graphwire.motion.landscape import FRAMES_PER_SECOND, Landscape
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.states import StateMapper, particles_at
from napari_graphwire.review.landscape import Movie, main_movie, movie_through
from napari_graphwire.review.map_surface import rehearse
from napari_graphwire.ui.session import Session


class Explorer(QObject):
    """Attributes:
    run: The latest run, if it has a landscape.
    point, volume: The (2,) place that is on show, and its map. Both are None for the run's own map,
        and the map is None for an empty place.
    frame: Its number in the movie; None for a place that was clicked.
    through: The (n, 2) points of a path that the user drew.
    """

    changed = Signal()
    """Another landscape, or another movie."""
    moved = Signal()
    """Another state, or the movie has started or stopped."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.run: Run | None = None
        self.movie: Movie | None = None
        self.through: np.ndarray | None = None
        self.point: np.ndarray | None = None
        self.volume: np.ndarray | None = None
        self.frame: int | None = None
        self._step, self._timer = 0, QTimer(self)
        self._timer.timeout.connect(lambda: session.scheduler.later(self._advance))
        session.produced.connect(self._follow_run)
        session.switched.connect(self._follow_run)

    @property
    def landscape(self) -> Landscape | None:
        return self.run.motion.landscape if self.run and self.run.motion else None

    @property
    def is_empty_place(self) -> bool:
        return self.point is not None and self.volume is None

    @property
    def is_playing(self) -> bool:
        return self._timer.isActive()

    def _follow_run(self) -> None:
        run = self._session.run
        if not (run and run.motion and run.motion.landscape and run.has("reconstruct")):
            run = None
        if run is self.run:
            return
        self.run = run
        self._use(main_movie(run) if run else None, None)
        self.leave()
        if run is not None:
            self._mapper = mapper = cache(partial(StateMapper, run))
            # The particles are read and the code is loaded now, so that the first click is quick.
            self._session.scheduler.start("states", lambda job: rehearse(mapper()), lambda _: None)

    def show_point(self, point: np.ndarray) -> None:
        assert self.run is not None
        self._timer.stop()
        mapper, show = self._mapper, partial(self._show, point, None)
        if particles_at(self.run, point):
            self._session.scheduler.start(self, lambda job: mapper().at(point), show)
        else:
            self._session.scheduler.drop(self)
            show(None)

    def show_frame(self, frame: int) -> None:
        if self.movie is not None:
            self._session.scheduler.drop(self)
            self._show(self.movie.stops[frame], frame, self.movie.maps[frame])

    def draw_path(self, points: np.ndarray | None) -> None:
        """With None, the main path again."""
        if (run := self.run) is None:
            return
        mapper = self._mapper

        def work(job: object) -> Movie:
            return main_movie(run) if points is None else movie_through(mapper(), points)

        def use(movie: Movie) -> None:
            self._use(movie, points)
            self.show_frame(0)

        self._session.scheduler.start(self, work, use)

    def play(self, wanted: bool) -> None:
        if wanted and self.movie is not None:
            self._step = self.frame or 0
            self._timer.start(1000 // FRAMES_PER_SECOND)
        else:
            self._timer.stop()
        self.moved.emit()

    def leave(self) -> None:
        """Back to the map of all particles."""
        self._timer.stop()
        self._session.scheduler.drop(self)
        self._show(None, None, None)

    def _advance(self) -> None:
        # A frame waits for the last one's surface, which takes a moment the first time.
        if self.movie and self.is_playing and not self._session.scheduler.is_running("surface"):
            self._step += 1
            self.show_frame(self.movie.cycle[self._step % len(self.movie.cycle)])

    def _use(self, movie: Movie | None, through: np.ndarray | None) -> None:
        self.movie, self.through = movie, through
        self.changed.emit()

    def _show(self, point: np.ndarray | None, frame: int | None, volume: np.ndarray | None) -> None:
        self.point, self.frame, self.volume = point, frame, volume
        self.moved.emit()
