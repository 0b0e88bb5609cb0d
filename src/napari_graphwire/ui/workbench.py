"""Everything that one viewer's panels share, and how its parts answer each other."""

from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.graph.structures import Status
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.review.audit import input_support
from napari_graphwire.ui import docks
from napari_graphwire.ui.datasets import FOLDER, ROLE, RUN, TOY, VOXEL_SIZE, PointSet
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.saving import Saver
from napari_graphwire.ui.scene.layers import add_layer
from napari_graphwire.ui.scene.map_layers import landscape_layer
from napari_graphwire.ui.scene.micrograph_view import micrographs_layer
from napari_graphwire.ui.scene.mouse import Mouse
from napari_graphwire.ui.scene.stacks import follow_pixel_size
from napari_graphwire.ui.scene.units import agree_on_units, follow_units
from napari_graphwire.ui.scene.views import Scene
from napari_graphwire.ui.scheduler import Scheduler
from napari_graphwire.ui.session import Session, holds_particles
from napari_graphwire.ui.state.opener import Opener

_REVIEW_PANELS = ("Review", "Inspector", "Rewiring", "Plots", "Classes")
_by_viewer: WeakValueDictionary[int, "Workbench"] = WeakValueDictionary()


def workbench_of(viewer: Any) -> "Workbench":
    """The viewer's workbench, which lives as long as the viewer, whatever docks are closed."""
    bench = _by_viewer.get(hash(viewer))
    if bench is None:
        bench = _by_viewer[hash(viewer)] = Workbench(viewer)
    return bench


def _load_later_code() -> None:
    """The panels' and the projections'. At a run's end, the window has enough else to do."""
    from napari_graphwire.maps.projections import project_map

    for title in _REVIEW_PANELS:
        docks.panel_class(title)
    project_map(np.zeros((8, 8, 8), np.float32), np.eye(3)[None])


def _further_panels(run: Run) -> list[str]:
    wanted = {
        "Audit": input_support(run) is not None,
        "Motion": run.motion and run.motion.landscape,
        "History": len(run.runs) > 1,
    }
    return [title for title, is_wanted in wanted.items() if is_wanted]


class Workbench(QObject):
    themed = Signal()
    layers_changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self.scheduler = Scheduler(self._is_open)
        self.session = Session(self.scheduler)
        self.inspection = Inspection(self.session)
        self.view = self.inspection.view
        self.scene = Scene(viewer, self.inspection)
        self.saver = Saver(viewer, self.session)
        self.opener = Opener(self.session, self._add_micrographs)
        # The viewer holds the mouse's callback, and through `show_panel` this object.
        self._mouse = Mouse(viewer, self.scene, self.inspection, self.show_panel)
        self._offered: set[str] = set()
        self._explored: object = None
        self._has_later_code = False
        self._arrivals: list[Any] = list(viewer.layers)
        self.opener.changed.connect(self._on_question)
        self.session.switched.connect(self._on_switch)
        self.session.produced.connect(self._on_results)
        self.session.completed.connect(self._on_completion)
        self.session.live_map_changed.connect(self._on_live_map)
        self.session.class_changed.connect(self._on_class)
        self.session.points_changed.connect(self._on_points)
        self.session.changed.connect(self._catch_up)
        viewer.layers.events.inserted.connect(self._on_insert)
        viewer.layers.events.removed.connect(self._on_remove)
        for name in ("inserted", "removed", "renamed"):
            getattr(viewer.layers.events, name).connect(self._on_layers)
        follow_units(viewer)
        viewer.events.theme.connect(self._on_theme)
        self.scheduler.later(self._greet_layers)

    def _on_layers(self, event: Any) -> None:
        self.scheduler.later(self._announce_layers)

    def _announce_layers(self) -> None:
        self.layers_changed.emit()

    def _on_theme(self, event: Any) -> None:
        self.scene.restyle()
        self.themed.emit()

    def _is_open(self) -> bool:
        try:
            self.viewer.window.geometry()
        except (AttributeError, RuntimeError):
            return False
        return True

    def show_panel(self, title: str) -> None:
        docks.open_panel(self.viewer, title)

    def show_inspector(self, *_: object) -> None:
        self.show_panel("Inspector")

    def show_state_graph(self) -> None:
        """The graph of like states on a layer of the landscape, to be reviewed like any other."""
        if (landscape := self.inspection.explorer.landscape) is None:
            return
        points = self.session.points
        if not (
            points and points.rewiring is landscape.edges and points.layer in self.viewer.layers
        ):
            layer = add_layer(self.viewer, landscape_layer(landscape))
            edges = landscape.edges
            first = edges.graph.select(edges.status != Status.ADDED)
            points = PointSet(layer, np.asarray(layer.data), first, edges)
        self.session.show_points(points)

    def _add_micrographs(self, picking: Picking) -> None:
        sources = picking.micrographs.sources
        name = sources[0].name if len(sources) == 1 else sources[0].parent.name
        add_layer(
            self.viewer,
            micrographs_layer(Run(NO_PARTICLES, picking=picking), name or "Micrographs"),
        )

    def _on_question(self) -> None:
        if self.opener.asking is not None:
            self._show_micrographs()

    def _show_micrographs(self) -> None:
        if docks.find_panel(self.viewer, "Pipeline") is None:
            self.show_panel("Pipeline")
        self.show_panel("Micrographs")

    def _offer(self, *titles: str) -> None:
        """Open panels the first time that they have something to show."""
        new = [title for title in titles if title not in self._offered]
        self._offered.update(new)
        opening = [step for title in new for step in docks.opening_steps(self.viewer, title)]
        if new:
            self.scheduler.start(
                tuple(new),
                lambda job: list(map(docks.panel_class, new)),
                lambda _: self.scheduler.later(*opening, self.scene.frame),
            )

    def _on_insert(self, event: Any) -> None:
        if not self.scene.layers.busy:
            self._arrivals.append(event.value)
            self.scheduler.later(self._greet_layers)

    def _greet_layers(self) -> None:
        """Turn to the last data set among the layers that have just been added."""
        arrivals = [layer for layer in self._arrivals if layer in self.viewer.layers]
        self._arrivals = []
        stacks = [x for x in arrivals if RUN in x.metadata and holds_particles(x)]
        toys = [layer for layer in arrivals if TOY in layer.metadata]
        foreign = [layer for layer in arrivals if holds_particles(layer) and layer.ndim > 2]
        foreign = [layer for layer in foreign if VOXEL_SIZE not in layer.metadata]
        if stacks:
            own = [
                x
                for x in arrivals[arrivals.index(stacks[-1]) :]
                if x is stacks[-1] or ROLE in x.metadata
            ]
            self.saver.before_other_data(partial(self._turn_to, *own), partial(self._remove, own))
        elif toys:
            self.session.show_points(PointSet.of_toy(toys[-1]))
        elif foreign and self.session.particles is None:
            self.session.choose(foreign[-1])

    def _turn_to(self, layer: Any, *results: Any) -> None:
        self.session.choose(layer)
        if layer.metadata.get(FOLDER):
            for each in results:
                self.scene.layers.adopt(each)
            docks.open_panel(self.viewer, "Pipeline")
        if self.session.picks is not None and self.session.run is None:
            self._show_micrographs()
            self.session.pick()

    def _remove(self, layers: list[Any]) -> None:
        for layer in layers:
            self.viewer.layers.remove(layer)
        self.view.show(self.view.current)

    def _on_remove(self, event: Any) -> None:
        if ROLE not in event.value.metadata:
            self.session.forget(event.value)
        if not len(self.viewer.layers):
            self.view.show(None)

    def _on_switch(self) -> None:
        self.scheduler.later(self._show_particles)
        self.scene.images.clear()
        self.scene.overview.clear()
        self.scene.micrographs.clear()
        self.inspection.graph.reload()

    def _show_particles(self) -> None:
        run = self.session.run
        if self.session.picks is not None:
            self._offer("Micrographs")
        if run is None:
            self.view.show("micrographs" if self.session.picks else None)
        elif run.graph is None:
            self.view.show("overview")
        else:
            self._offer(*_REVIEW_PANELS, *_further_panels(run))
            self.view.show("sphere")

    def _on_results(self) -> None:
        if (layer := self.scene.images.input) is not None and self.session.run:
            follow_pixel_size(layer, self.session.run)
            agree_on_units(self.viewer.layers)
        if not self._has_later_code:
            self._has_later_code = True
            self.scheduler.start("code", lambda job: _load_later_code(), lambda _: None)
        if self.scene.view is None:
            self.view.show("overview")
        elif self.scene.view in ("overview", "images"):
            self.scene.images.redraw()
            self.scheduler.later(self.scene.frame)
        elif self.scene.view == "volume":
            self.scene.images.redraw()
        elif self.scene.view in ("sphere", "classes"):
            self.inspection.graph.reload()

    def _on_live_map(self) -> None:
        self.view.follow_job()
        self.scene.draw_live_map()

    def _on_class(self) -> None:
        self.scene.images.redraw()
        self._reload()

    def _catch_up(self) -> None:
        """A run that was cancelled or failed still shows the steps that it finished."""
        if self.session.job is None and self.inspection.graph.run is not self.session.run:
            self.scheduler.later(self._reload)
        if self.session.job is None and self.scene.view == "live":
            self.scheduler.later(self.view.leave_live)

    def _reload(self) -> None:
        if not self.inspection.view.of_points:
            self.inspection.graph.reload()

    def _on_completion(self, step: str) -> None:
        if step != "prepare":
            self._offer(*_REVIEW_PANELS)
        if self.session.run:
            self._offer(*_further_panels(self.session.run))
        self.view.after_step(step)
        panel = docks.find_panel(self.viewer, "Micrographs")
        if step == "reconstruct" and panel is not None and panel.in_view:
            self.show_panel("Pipeline")  # It has the verdict.
        if (landscape := self.inspection.explorer.landscape) not in (None, self._explored):
            self._explored = landscape
            self.scheduler.later(partial(self.show_panel, "Motion"))

    def _on_points(self) -> None:
        self._offer("Review")
        docks.open_panel(self.viewer, "Rewire points")
        if self.scene.view == "points" and self.inspection.graph.follows_subject:
            self.inspection.graph.reload()
        else:
            self.view.show("points")
