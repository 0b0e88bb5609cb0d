"""The Overview: a montage of the picks with their diameter, and the 2D classes beside it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import in_process, in_worker
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import step_of
from napari_graphwire.review.captions import input_text, length_text
from napari_graphwire.review.colors import COLORS, Legend
from napari_graphwire.review.montage import ACROSS, Montage
from napari_graphwire.review.mosaics import mosaic
from napari_graphwire.ui.scene.layers import ResultLayers, Role
from napari_graphwire.ui.scene.stacks import Frame, LayerData
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.view import ViewState

OVERVIEW_ROLES: tuple[Role, ...] = ("montage", "diameter", "classes")
CLASSES_AT = 1.04  # in widths of the montage, which spans one field of view
_MOST_CLASSES = 36
_CORNERS = 48  # of a circle
_GRIP_PIXELS = 9  # on the screen


class Overview:
    def __init__(
        self, viewer: Any, layers: ResultLayers, session: Session, view: ViewState
    ) -> None:
        self._layers, self._session, self._view = layers, session, view
        self.montage: Montage | None = None
        self._made_from: dict[str, object] = {}
        viewer.mouse_drag_callbacks.append(self._on_press)
        session.changed.connect(self._follow)

    def clear(self) -> None:
        self.montage = None
        self._made_from.clear()
        self._session.scheduler.drop("montage")
        for role in OVERVIEW_ROLES:
            self._layers.remove(role)

    def _showing(self) -> bool:
        return self._view.current == "overview"

    def _follow(self) -> None:
        if self._showing():
            self.redraw()

    def redraw(self) -> None:
        data = self._session.particles
        if data is None or (run := data.pending) is None:
            return
        source = (
            run.particles.images,
            *(v for name, v in run.settings if step_of(name) == "prepare"),
        )
        known: Any = self._made_from.get("montage", (None,))
        if known[0] is not source[0] or known[1:] != source[1:]:
            self._made_from["montage"] = source
            work = partial(_montage, Run(run.particles, run.settings))
            self._session.scheduler.start("montage", lambda job: work(), self._accept)
        self._session.scheduler.later(self._draw_montage, self._draw_circles, self._draw_classes)

    def _accept(self, montage: Montage | None) -> None:
        self.montage = montage
        self._session.changed.emit()

    @property
    def diameter_fraction(self) -> float:
        """The one that is set, or else the latest estimate."""
        data = self._session.particles
        assert data is not None and data.pending is not None and self.montage is not None
        run = data.pending
        length = run.settings.diameter or run.diameter
        return length / _width(run) if length else self.montage.diameter_fraction

    def notes(self, color: str) -> Legend:
        data = self._session.particles
        if data is None or (run := data.pending) is None:
            return []
        lines = [(color, input_text(run))]
        if self.montage is not None:
            size = length_text(run, self.diameter_fraction * _width(run), 0)
            how = "as you set" if run.settings.diameter else "estimated"
            lines.append(
                (COLORS["removed"], f"○ Diameter {size}, {how}. Drag a circle to change it")
            )
        return lines

    def _step(self) -> float:
        """The size of the montage's pixels in the world."""
        assert self.montage is not None and self._session.run is not None
        return Frame.of(self._session.run).width / (ACROSS * (self.montage.box + 1))

    def _draw_montage(self) -> None:
        if self.montage is not None and self._session.run is not None:
            spec = _picture(self.montage.picture, "Picks, blurred", self._step(), 0)
            self._layers.put("montage", spec, self._showing())

    def _draw_circles(self) -> None:
        if self.montage is None or self._session.run is None:
            return
        turn = np.linspace(0, 2 * np.pi, _CORNERS + 1)
        ring = np.stack([np.sin(turn), np.cos(turn)], 1) * self.diameter_fraction / 2
        corners = self.montage.centres[:, None] + ring * self.montage.box
        lines = np.stack([corners[:, :-1], np.diff(corners, axis=1)], axis=2).reshape(-1, 2, 2)
        options = {
            "name": "Diameter",
            "scale": (self._step(),) * 2,
            "edge_color": COLORS["removed"],
            "edge_width": self.montage.box / 100,
            "vector_style": "line",
            "opacity": 1.0,
        }
        self._layers.put("diameter", (lines, options, "vectors"), self._showing())

    def _draw_classes(self) -> None:
        run = self._session.run
        if run is None or run.classes_2d is None:
            return
        if self._made_from.get("classes") is run.classes_2d and self._layers.get("classes"):
            return
        self._made_from["classes"], averages = (
            run.classes_2d,
            run.classes_2d.averages[:_MOST_CLASSES],
        )
        picture = mosaic(averages, int(np.ceil(np.sqrt(len(averages)))), ground=0)
        width = Frame.of(run).width
        spec = _picture(picture, "Best 2D classes", width / picture.shape[1], CLASSES_AT * width)
        self._layers.put("classes", spec, self._showing())
        self._session.scheduler.later(self._note_classes)  # A new layer is added first.

    def _note_classes(self) -> None:
        self._view.note_classes_drawn(self._made_from.get("classes"))

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """A drag that starts on a circle sets the diameter. Any other pans."""
        montage, run = self.montage, self._session.run
        if not self._showing() or montage is None or run is None or event.button != 1:
            return
        step = self._step()
        pressed = np.array(event.position[-2:]) / step
        radius = np.linalg.norm(montage.centres - pressed, axis=1).min()
        away = abs(radius - self.diameter_fraction * montage.box / 2)
        if away * step * event.camera_zoom > _GRIP_PIXELS:
            return

        def follow() -> None:
            fraction = montage.diameter_through(np.array(event.position[-2:]) / step, pressed)
            pending = self._session.particles and self._session.particles.pending
            self._session.edit("diameter", round(fraction * _width(pending or run)))

        camera = viewer.scene.camera
        camera.mouse_pan = False
        try:
            yield
            # napari drops moves that come fast, so the release sets the diameter too.
            while event.type == "mouse_move":
                follow()
                yield
            if not np.allclose(np.array(event.position[-2:]) / step, pressed):
                follow()
        finally:
            camera.mouse_pan = True


def _width(run: Run) -> float:
    return run.field_of_view or run.particles.box


def _montage(run: Run) -> Montage | None:
    """None for images that a run would refuse; that says why."""
    try:
        call = in_worker if run.particles.sources else in_process
        montage: Montage = call("review.montage:montage_of", run)
    except GraphwireError:
        return None
    return montage


def _picture(picture: np.ndarray, name: str, step: float, left: float) -> LayerData:
    options = {
        "name": name,
        "scale": (step, step),
        "translate": (0, left),
        "contrast_limits": (0, 1),
        "interpolation2d": "linear",
    }
    return picture, options, "image"
