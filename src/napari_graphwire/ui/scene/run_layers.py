"""Keeps the stacks and the map in step with the run, whichever view is on the canvas."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Step
from napari_graphwire.review.colors import Legend
from napari_graphwire.review.map_surface import (
    NO_SURFACE,
    QUICK_BOX,
    Surface,
    map_surface,
    shown_volume,
)
from napari_graphwire.ui.datasets import RUN
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene.layers import ResultLayers, Role
from napari_graphwire.ui.scene.map_layers import backbone_layer, map_layer, surface_layer
from napari_graphwire.ui.scene.stacks import Frame, LayerData, input_layer, stack_layer

STACK_ROLES: tuple[Role, ...] = ("particles", "denoised", "projections")
_MADE_BY: dict[Role, Step] = {
    "denoised": "denoise",
    "projections": "reconstruct",
    "map": "reconstruct",
    "surface": "reconstruct",
    "model": "reconstruct",
}
_KEPT_STATES = 32  # surfaces, so that a movie plays smoothly after its first round


def denoised_layer(run: Run) -> LayerData:
    assert run.denoised is not None
    return stack_layer(run.denoised, Frame.of(run), "Denoised", run.pixel_size, column=1)


def _projection_layer(run: Run) -> LayerData:
    from napari_graphwire.review.pictures import MapProjections

    return stack_layer(MapProjections(run), Frame.of(run), "Map projections", run.pixel_size, 2)


class RunLayers:
    """`legend` is that of the surface."""

    def __init__(
        self,
        viewer: Any,
        layers: ResultLayers,
        state: Inspection,
        shows: Callable[[Role], bool],
        relabel: Callable[[], None],
    ) -> None:
        self._viewer, self._layers, self._state, self._session = (
            viewer,
            layers,
            state,
            state.session,
        )
        self._shows, self._relabel = shows, relabel
        self._made_from: dict[Role, object] = {}
        self._surfaces: dict[int, tuple[np.ndarray | None, Surface]] = {}
        self.legend: Legend = []
        state.map.changed.connect(self._on_look)
        state.explorer.moved.connect(self._draw_surface)
        self._session.edited.connect(self._mark_stale)
        self._session.produced.connect(self._mark_stale)

    @property
    def input(self) -> Any:
        """The layer that shows the particles with a slider of their own."""
        data = self._session.particles
        if data and RUN in data.layer.metadata and data.layer in self._viewer.layers:
            return data.layer
        return self._layers.get("particles")

    def clear(self) -> None:
        self._made_from.clear()
        self._surfaces.clear()
        for role in (*STACK_ROLES, "map", "surface", "model"):
            self._session.scheduler.drop(role)
            self._layers.remove(role)

    def redraw(self) -> None:
        self._session.scheduler.later(self._draw_stacks, self._draw_map, self._draw_surface)

    def _on_look(self) -> None:
        self._surfaces.clear()
        self._made_from.pop("surface", None)
        self._session.scheduler.drop("surface")
        self.redraw()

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
        run, shown, look = self._session.run, self._state.map.run, self._state.map.look
        if run is None:
            return
        was_stopped = "map" not in self._made_from and self._session.jobs.is_idle()
        if shown is None and (run.reconstruction or was_stopped):  # A small class has no map.
            for role in ("map", "surface", "model"):
                self._layers.remove(role)
        if shown and self._outdated("map", shown_volume(shown, look)):
            self._put("map", map_layer(shown, look))
        if self._outdated("projections", run.reconstruction):
            self._session.scheduler.start(
                "projections",
                lambda job: _projection_layer(run),
                lambda spec: self._put("projections", spec),
            )

    def draw_live_map(self) -> None:
        """The map as it stands in the middle of a step, in the place of the last one's surface."""
        run, live_map = self._session.run, self._session.jobs.live_map
        if run is not None and live_map is not None and live_map.surface is not None:
            self._session.scheduler.drop("surface")
            self._made_from.pop("surface", None)
            self._put_surface(Frame.of(run), live_map.surface)

    def _draw_surface(self) -> None:
        """Of the map, or of the state that is on show. An empty place has none."""
        run, look, explorer = self._state.map.run, self._state.map.look, self._state.explorer
        if run is None or run.reconstruction is None:
            return
        state, scheduler = explorer.volume if run.motion else None, self._session.scheduler
        source = look if explorer.point is None else explorer.point if state is None else state
        is_coming = scheduler.is_running("surface") and self._made_from.get("surface") is source
        if is_coming or not self._outdated("surface", source):
            return

        def show(surface: Surface) -> None:
            self._surfaces[id(state)] = state, surface  # It is held, so that it keeps its id.
            self._surfaces = dict(list(self._surfaces.items())[-_KEPT_STATES:])
            self._put_surface(Frame.of(run), surface)

        scheduler.drop("surface")
        if explorer.is_empty_place:
            self._put_surface(Frame.of(run), NO_SURFACE)
        elif id(state) in self._surfaces:
            show(self._surfaces[id(state)][1])
        elif state is None:
            scheduler.start("surface", lambda job: map_surface(run, look, call=in_worker), show)
        else:
            work = partial(map_surface, run, look, state, QUICK_BOX, quick=True)
            scheduler.start("surface", lambda job: work(), show)

    def _put_surface(self, frame: Frame, surface: Surface) -> None:
        self.legend = surface.legend
        self._put("surface", surface_layer(surface, frame))
        if surface.backbone is None:
            self._layers.remove("model")
        else:
            self._put("model", backbone_layer(surface, frame))
        self._relabel()

    def _put(self, role: Role, spec: LayerData) -> None:
        self._layers.put(role, spec, self._shows(role))
        self._mark_stale()

    def _mark_stale(self) -> None:
        data = self._session.particles
        stale = data.stale if data and not self._session.is_watched else []
        for role, step in _MADE_BY.items():
            self._layers.mark(role, step in stale)
