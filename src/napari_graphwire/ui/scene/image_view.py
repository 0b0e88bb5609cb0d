"""Keeps the stacks and the map in step with the run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.review.colors import Legend
from napari_graphwire.ui.datasets import RUN
from napari_graphwire.ui.scene.layers import ResultLayers, Role
from napari_graphwire.ui.scene.legend import write_corner
from napari_graphwire.ui.scene.map_layers import (
    SurfaceStyle,
    backbone_layer,
    map_layer,
    mesh_layer,
    surface_layer,
    surface_styles,
)
from napari_graphwire.ui.scene.stacks import (
    Frame,
    LayerData,
    input_layer,
    stack_layer,
)
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.theme import palette_of

STACK_ROLES: tuple[Role, ...] = ("particles", "denoised", "projections")
_MADE_BY: dict[Role, Step] = {
    "denoised": "denoise",
    "projections": "reconstruct",
    "map": "reconstruct",
    "surface": "reconstruct",
    "model": "reconstruct",
}
_KEPT_STATES = 32  # surfaces, so that a movie plays smoothly after its first round
_CAPTIONS = ("Input", "Denoised", "Map projection (not data)")


def denoised_layer(run: Run) -> LayerData:
    assert run.denoised is not None
    return stack_layer(run.denoised, Frame.of(run), "Denoised", run.pixel_size, column=1)


def _projection_layer(run: Run) -> LayerData:
    from napari_graphwire.review.pictures import MapProjections

    return stack_layer(MapProjections(run), Frame.of(run), "Map projections", run.pixel_size, 2)


class ImageView:
    def __init__(
        self,
        viewer: Any,
        layers: ResultLayers,
        session: Session,
        shows: Callable[[Role], bool],
        on_surface: Callable[[], None],
    ) -> None:
        self._on_surface = on_surface
        self._viewer, self._layers, self._session, self._shows = viewer, layers, session, shows
        self._made_from: dict[Role, object] = {}
        self.strength = 1.0
        self.style: SurfaceStyle = "plain"
        self.key: Legend = []
        self._state: np.ndarray | None = None
        self._surfaces: dict[int, tuple[np.ndarray, tuple[LayerData, Legend]]] = {}
        session.changed.connect(self._mark_stale)

    @property
    def input(self) -> Any:
        """The layer that shows the particles with a slider of their own."""
        data = self._session.particles
        if data and RUN in data.layer.metadata and data.layer in self._viewer.layers:
            return data.layer
        return self._layers.get("particles")

    @property
    def columns(self) -> int:
        """How many stacks lie side by side once all are drawn."""
        data = self._session.particles
        return 1 + len({"denoise", "reconstruct"} & data.reached) if data else 1

    def clear(self) -> None:
        self._made_from.clear()
        for role in (*STACK_ROLES, "map", "surface", "model"):
            self._session.scheduler.drop(role)
            self._layers.remove(role)

    def redraw(self) -> None:
        self._session.scheduler.later(self._draw_stacks, self._draw_map, self.draw_captions)

    def _outdated(self, role: Role, source: object) -> bool:
        """Whether a layer should be made from `source`, which is then taken to be done."""
        current = self._made_from.get(role) is source and self._layers.get(role) is not None
        if source is None or current:
            return False
        self._made_from[role] = source
        return True

    def _draw_stacks(self) -> None:
        run = self._session.run
        if run is None:
            return
        own = self.input is None or self._layers.get("particles") is not None
        if own and self._outdated("particles", run.particles):
            data, options, kind = input_layer(run, "Particles")
            del options["metadata"][RUN]
            self._put("particles", (data, options, kind))
        if self._outdated("denoised", run.denoised):
            self._put("denoised", denoised_layer(run))

    def _draw_map(self) -> None:
        run, data = self._session.run, self._session.particles
        if run is None or data is None:
            return
        shown = data.shown(run)
        volume = shown.reconstruction and shown.reconstruction.volume
        if volume is None and run.reconstruction is not None:  # the class is too small for a map
            self._session.scheduler.drop("surface")
            self._layers.remove("map")
            self._layers.remove("surface")
            self._layers.remove("model")
        if volume is None and "map" not in self._made_from and self._session.job is None:
            self._layers.remove("surface")  # of a run that was stopped
        if self._outdated("map", volume):
            self._put("map", map_layer(shown))
        if self._outdated("surface", volume):
            styles = surface_styles(shown)
            self.set_style("with the model" if "with the model" in styles else self.style)
        if self._outdated("projections", run.reconstruction):
            self._session.scheduler.start(
                "projections",
                lambda job: _projection_layer(run),
                lambda spec: self._put("projections", spec),
            )

    def draw_live_map(self) -> None:
        """The map as it stands in the middle of a step, in the place of the last one's surface."""
        run, live_map = self._session.run, self._session.live_map
        if run is not None and live_map is not None and live_map.mesh is not None:
            self._session.scheduler.drop("surface")
            self._made_from.pop("surface", None)
            self._put("surface", mesh_layer(live_map.mesh, live_map.box, Frame.of(run)))

    def set_strength(self, strength: float) -> None:
        """Redraw the isosurface at this multiple of its automatic level."""
        self.strength = strength
        self.set_style(self.style)

    def set_style(self, style: SurfaceStyle) -> None:
        data = self._session.particles
        run = data.shown(data.run) if data and data.run else None
        self.style = style if style in surface_styles(run) else "plain"
        self._surfaces.clear()
        self._draw_surface()

    def show_state(self, volume: np.ndarray | None) -> None:
        """One state of a moving molecule in the place of its map; with None, that again."""
        if volume is not self._state:
            self._state = volume
            self._draw_surface()

    def _draw_surface(self) -> None:
        data, state = self._session.particles, self._state
        run = data.shown(data.run) if data and data.run else None
        if run is None or run.reconstruction is None:
            return
        show = partial(self._put_surface, run, state)
        if id(state) in self._surfaces:
            self._session.scheduler.drop("surface")
            return show(self._surfaces[id(state)][1])
        work = partial(surface_layer, run, self.strength, self.style, state if run.motion else None)
        self._session.scheduler.start("surface", lambda job: work(), show)

    def _put_surface(
        self, run: Run, state: np.ndarray | None, made: tuple[LayerData, Legend]
    ) -> None:
        if state is not None:  # It is held too, so that no other array can take its id.
            self._surfaces[id(state)] = state, made
            self._surfaces = dict(list(self._surfaces.items())[-_KEPT_STATES:])
        spec, self.key = made
        self._put("surface", spec)
        if self.style != "with the model":
            self._layers.remove("model")
        elif self._outdated("model", run.model):
            self._put("model", backbone_layer(run))
        self._on_surface()

    def draw_captions(self) -> None:
        text = "   |   ".join(_CAPTIONS[: self.columns])
        lines = [(palette_of(self._viewer.theme).text, text)] if self._shows("particles") else []
        write_corner(self._viewer, "top_center", lines, large=True)

    def _put(self, role: Role, spec: LayerData) -> None:
        self._layers.put(role, spec, self._shows(role))
        self._mark_stale()

    def _mark_stale(self) -> None:
        data = self._session.particles
        stale = data.stale if data else []
        for role, step in _MADE_BY.items():
            self._layers.mark(role, step in stale)
