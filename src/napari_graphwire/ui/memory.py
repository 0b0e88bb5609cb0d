"""Brings a run's view back as it was left."""

from qtpy.QtCore import QObject, QTimer

from napari_graphwire.pipeline.run import Run
from napari_graphwire.results.saved_view import SavedView, load_view, save_view
from napari_graphwire.ui.datasets import ParticleSet
from napari_graphwire.ui.scene.scene import Scene

_CALM_MS = 300


class Memory(QObject):
    """A view is written once it has stopped changing."""

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene, self._map, self._session = scene, scene.state.map, scene.state.session
        self._restored: ParticleSet | None = None
        self._owed: tuple[Run, SavedView] | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.write)
        for signal in (self._map.changed, self._map.moved, scene.view_changed):
            signal.connect(self._note)

    def restore(self) -> None:
        """Show the present particles as they were last seen, or else their furthest results."""
        self.write()
        data = self._restored = self._session.particles
        found = load_view(data.run, data.folder) if data and data.run else None
        if found and data and data.run:
            self._session.show_class(min(found.class_number, data.run.class_count))
            self._map.restore(found.look)
        view = self._scene.views.get(found.view) if found else None
        self._scene.show(view.NAME) if view and view.is_offered() else self._scene.fall_back()

    def write(self) -> None:
        if self._owed:
            save_view(*self._owed)
        self._owed = None

    def write_into_folder(self, data: ParticleSet) -> None:
        self.write()
        if data.run and (found := load_view(data.run, None)):
            save_view(data.run, found, data.folder)

    def _note(self) -> None:
        data, view = self._session.particles, self._scene.view
        if data is self._restored and data and data.run and view.ROLES and not view.OF_POINTS:
            seen = SavedView(view=view.NAME, class_number=data.class_number, look=self._map.as_seen)
            self._owed = data.run, seen
            self._timer.start(_CALM_MS)
