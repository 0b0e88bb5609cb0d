"""How the map is drawn, and from where it was last seen."""

from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.look import AUTOMATIC, MapLook
from napari_graphwire.ui.session import Session


class MapState(QObject):
    """`look` has no camera. `camera` has those fields of a look, once the map has been in view."""

    changed = Signal()
    """Another look, or another map."""
    moved = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._result = session, object()
        self.look = AUTOMATIC
        self.camera: dict[str, Any] = {}
        session.switched.connect(lambda: self.restore(AUTOMATIC))
        session.produced.connect(self._follow_map)
        session.class_changed.connect(self._follow_map)

    @property
    def run(self) -> Run | None:
        """The class on show, if it has a map."""
        data = self._session.particles
        shown = data.shown(data.run) if data and data.run else None
        return shown if shown and shown.reconstruction else None

    @property
    def as_seen(self) -> MapLook:
        return self.look.but(**self.camera)

    def set(self, **changes: Any) -> None:
        """A level belongs to one map, so the sharpened one starts at its own."""
        self.look = self.look.but(**{"level": None} if "sharpened" in changes else {}, **changes)
        self.changed.emit()

    def move(self, camera: dict[str, Any]) -> None:
        self.camera = camera
        self.moved.emit()

    def restore(self, look: MapLook) -> None:
        self.camera = look.model_dump(include={"view", "centre", "width"}, exclude_none=True)
        self.look, self._result = look.without_camera, self._volume
        self.changed.emit()

    @property
    def _volume(self) -> object:
        return run.reconstruction.volume if (run := self.run) and run.reconstruction else None

    def _follow_map(self) -> None:
        if self._volume is not self._result:
            self._result, run = self._volume, self.run
            has_model = bool(run and run.model and run.model.fits)
            self.set(level=None, coloring="auto" if has_model else self.look.coloring)
