"""A montage of the picks with their diameter, and the 2D classes beside it."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import in_process, in_worker
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import step_of
from napari_graphwire.review.captions import length_text
from napari_graphwire.review.colors import PICKED, Legend
from napari_graphwire.review.map_surface import box_width
from napari_graphwire.review.montage import ACROSS, Montage
from napari_graphwire.review.mosaics import mosaic
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import Frame, LayerData
from napari_graphwire.ui.views.base import View

_LINGER_SECONDS = 1.0
_CLASSES_AT = 1.04  # in widths of the montage, which spans one field of view
_MOST_CLASSES = 36
_CORNERS = 48  # of a circle
_GRIP_PIXELS = 9  # on the screen


class Overview(View):
    NAME, GROUP, UNUSED_AXES = "overview", "2D", (-4, -3)
    ROLES = ("montage", "diameter", "classes")

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.montage: Montage | None = None
        self._made_from: dict[str, object] = {}
        self._classes_drawn: tuple[object, float] = None, 0.0
        self.session.edited.connect(self._redraw)

    def is_offered(self) -> bool:
        return self.session.run is not None

    def panels(self) -> tuple[str, ...]:
        return ("Overview",)

    def enter(self) -> None:
        super().enter()
        self._redraw()

    def follow_results(self) -> None:
        self._redraw()
        self.scene.results.redraw()
        self.scheduler.later(self.scene.frame)

    def clear(self) -> None:
        self.montage = None
        self._made_from.clear()
        self.scheduler.drop("montage")
        for role in self.ROLES:
            self.layers.remove(role)

    def frame(self, turn: bool) -> None:
        if (run := self.session.run) is not None:
            size = np.array([1, 1 + _CLASSES_AT * (run.classes_2d is not None)])
            size = size * Frame.of(run).width
            camera.frame_flat(self.viewer, size / 2, 1.04 * size)

    def has_shown_classes(self) -> bool:
        """Whether any 2D classes have been in view long enough to be seen."""
        classes, (drawn, since) = (
            self.session.run and self.session.run.classes_2d,
            self._classes_drawn,
        )
        return classes is None or (drawn is classes and time.monotonic() >= since + _LINGER_SECONDS)

    def _redraw(self) -> None:
        if not self.is_shown or (run := self.session.pending) is None:
            return
        source = (
            run.particles.images,
            *(v for name, v in run.settings if step_of(name) == "prepare"),
        )
        known: Any = self._made_from.get("montage", (None,))
        if known[0] is not source[0] or known[1:] != source[1:]:
            self._made_from["montage"] = source
            work = partial(_montage, Run(run.particles, run.settings))
            self.scheduler.start("montage", lambda job: work(), self._accept)
        self.scheduler.later(self._draw_montage, self._draw_circles, self._draw_classes)
        self.scene.relabel()

    def _accept(self, montage: Montage | None) -> None:
        self.montage = montage
        self._redraw()

    @property
    def diameter_fraction(self) -> float:
        """The one that is set, or else the latest estimate."""
        run = self.session.pending
        assert run is not None and self.montage is not None
        length = run.settings.diameter or run.diameter
        return length / box_width(run) if length else self.montage.diameter_fraction

    def legend(self) -> Legend:
        if (run := self.session.pending) is None or self.montage is None:
            return []
        size = length_text(run, self.diameter_fraction * box_width(run), 0)
        how = "as you set" if run.settings.diameter else "estimated"
        beside = ", beside the best 2D classes" * ("classes" in self._made_from)
        return [(PICKED, f"○ Diameter {size}, {how}"), ("", f"Some picks, blurred{beside}.")]

    def _step(self) -> float:
        """The size of the montage's pixels in the world."""
        assert self.montage is not None and self.session.run is not None
        return Frame.of(self.session.run).width / (ACROSS * (self.montage.box + 1))

    def _draw_montage(self) -> None:
        if self.montage is not None and self.session.run is not None:
            spec = _picture(self.montage.picture, "Picks, blurred", self._step(), 0)
            self.layers.put("montage", spec, self.is_shown)

    def _draw_circles(self) -> None:
        if self.montage is None or self.session.run is None:
            return
        turn = np.linspace(0, 2 * np.pi, _CORNERS + 1)
        ring = np.stack([np.sin(turn), np.cos(turn)], 1) * self.diameter_fraction / 2
        corners = self.montage.centres[:, None] + ring * self.montage.box
        lines = np.stack([corners[:, :-1], np.diff(corners, axis=1)], axis=2).reshape(-1, 2, 2)
        options = {
            "name": "Diameter",
            "scale": (self._step(),) * 2,
            "edge_color": PICKED,
            "edge_width": self.montage.box / 100,
            "vector_style": "line",
            "opacity": 1.0,
        }
        self.layers.put("diameter", (lines, options, "vectors"), self.is_shown)

    def _draw_classes(self) -> None:
        run = self.session.run
        if run is None or run.classes_2d is None:
            return
        if self._made_from.get("classes") is run.classes_2d and self.layers.get("classes"):
            return
        self._made_from["classes"], averages = (
            run.classes_2d,
            run.classes_2d.averages[:_MOST_CLASSES],
        )
        picture = mosaic(averages, int(np.ceil(np.sqrt(len(averages)))), ground=0)
        width = Frame.of(run).width
        spec = _picture(picture, "Best 2D classes", width / picture.shape[1], _CLASSES_AT * width)
        self.layers.put("classes", spec, self.is_shown)
        self.scheduler.later(self._note_classes)  # A new layer is added first.

    def _note_classes(self) -> None:
        self._classes_drawn = self._made_from.get("classes"), time.monotonic()

    def press(self, event: Any) -> Iterator[None]:
        """A drag that starts on a circle sets the diameter. Any other pans."""
        montage, run = self.montage, self.session.run
        if montage is None or run is None:
            return
        step = self._step()
        pressed = np.array(event.position[-2:]) / step
        radius = np.linalg.norm(montage.centres - pressed, axis=1).min()
        away = abs(radius - self.diameter_fraction * montage.box / 2)
        if away * step * event.camera_zoom > _GRIP_PIXELS:
            return

        def follow() -> None:
            fraction = montage.diameter_through(np.array(event.position[-2:]) / step, pressed)
            self.session.edit("diameter", round(fraction * box_width(self.session.pending or run)))

        self.viewer.scene.camera.mouse_pan = False
        try:
            yield
            # napari drops moves that come fast, so the release sets the diameter too.
            while event.type == "mouse_move":
                follow()
                yield
            if not np.allclose(np.array(event.position[-2:]) / step, pressed):
                follow()
        finally:
            self.viewer.scene.camera.mouse_pan = True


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
