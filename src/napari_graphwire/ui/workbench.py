"""Everything that one viewer's panels share, and how its parts answer each other."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from napari_graphwire.graph.structures import Status
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.ui import docks, notify
from napari_graphwire.ui.datasets import FOLDER, ROLE, RUN, TOY, VOXEL_SIZE, PointSet
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.memory import Memory
from napari_graphwire.ui.saving import Saver
from napari_graphwire.ui.scene.layers import add_layer
from napari_graphwire.ui.scene.map_layers import landscape_layer
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import follow_pixel_size
from napari_graphwire.ui.scene.units import agree_on_units, follow_units
from napari_graphwire.ui.scheduler import Scheduler
from napari_graphwire.ui.session import Session, holds_particles
from napari_graphwire.ui.state.opener import Opener
from napari_graphwire.ui.state.watch import WatchState
from napari_graphwire.ui.views.base import View
from napari_graphwire.ui.views.classes import ClassesView
from napari_graphwire.ui.views.graph import PointsView, SphereView
from napari_graphwire.ui.views.images import ImagesView
from napari_graphwire.ui.views.maps import LiveView, MapView, MotionView
from napari_graphwire.ui.views.mask import MaskView
from napari_graphwire.ui.views.micrographs import MicrographView, micrographs_layer
from napari_graphwire.ui.views.overview import Overview

VIEWS = (
    View, MicrographView, Overview, ClassesView, ImagesView, SphereView, MapView, MaskView,
    LiveView, MotionView, PointsView,
)  # fmt: skip
"""In the order of the switch and of its tabs."""
_AFTER = {"prepare": "overview", "denoise": "images", "reconstruct": "map"}
_LOOK_AGAIN_MS = 100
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

    for title in ("Surface", "Inspector"):
        docks.panel_class(title)
    project_map(np.zeros((8, 8, 8), np.float32), np.eye(3)[None])


class Workbench(QObject):
    themed = Signal()
    layers_changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self.scheduler = Scheduler(self._is_open)
        self.session = Session(self.scheduler)
        self.inspection = Inspection(self.session)
        self.scene = Scene(viewer, self.inspection, VIEWS)
        self.saver, self.memory = Saver(viewer, self.session), Memory(self.scene)
        self.opener = Opener(self.session, self._add_micrographs)
        self.watch = WatchState(self.session, self.opener)
        self._followed: object = None
        self._explored: object = None
        self._left = "", ""
        self._has_later_code = False
        self._arrivals: list[Any] = list(viewer.layers)
        self._lingering = QTimer(self)
        self._lingering.setSingleShot(True)
        self._lingering.timeout.connect(lambda: self.scheduler.later(self._follow_job))
        self.scene.opened.connect(self.raise_workspace)
        self.opener.changed.connect(self._on_question)
        self.saver.saved.connect(self.memory.write_into_folder)
        self.saver.saved.connect(self._on_job)
        self.watch.turned.connect(self._on_turn)
        self.session.switched.connect(self._on_switch)
        self.session.produced.connect(self._on_results)
        self.session.completed.connect(self._on_completion)
        self.session.class_changed.connect(self._reload)
        self.session.jobs.changed.connect(self._on_job)
        self.session.jobs.live_map_changed.connect(self._follow_job)
        self.inspection.points.changed.connect(self._on_points)
        self.inspection.explorer.moved.connect(self.scene.relabel)
        viewer.mouse_drag_callbacks.append(self._on_press)  # So the viewer keeps this object alive.
        viewer.layers.events.inserted.connect(self._on_insert)
        viewer.layers.events.removed.connect(self._on_remove)
        for name in ("inserted", "removed", "renamed"):
            getattr(viewer.layers.events, name).connect(self._on_layers)
        follow_units(viewer)
        viewer.events.theme.connect(self._on_theme)
        self.scheduler.later(self._greet_layers)

    def raise_workspace(self) -> None:
        docks.open_workspace(self.viewer)

    def add_layers(self, found: tuple[list[Any], tuple[str, ...]]) -> None:
        """Layer data, and what was amiss in their files."""
        for layer in found[0]:
            add_layer(self.viewer, layer)
        for warning in found[1]:
            notify.warn(warning)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        yield from self.scene.press(event)

    def _on_layers(self, event: Any) -> None:
        self.scheduler.later(self._announce_layers)

    def _announce_layers(self) -> None:
        self.layers_changed.emit()

    def _on_theme(self, event: Any) -> None:
        if self.scene.view.ROLES:
            self.scene.graph.redraw()
        self.themed.emit()

    def _is_open(self) -> bool:
        try:
            self.viewer.window.geometry()
        except (AttributeError, RuntimeError):
            return False
        return True

    def show_state_graph(self) -> None:
        """The graph of like states on a layer of the landscape, to be reviewed like any other."""
        if (landscape := self.inspection.explorer.landscape) is None:
            return
        points = self.inspection.points.current
        if not (
            points and points.rewiring is landscape.edges and points.layer in self.viewer.layers
        ):
            layer = add_layer(self.viewer, landscape_layer(landscape))
            edges = landscape.edges
            first = edges.graph.select(edges.status != Status.ADDED)
            points = PointSet(layer, np.asarray(layer.data), first, edges)
        self.inspection.points.show(points)
        self.scene.open("Inspector")

    def _add_micrographs(self, picking: Picking) -> None:
        sources = picking.micrographs.sources
        name = sources[0].name if len(sources) == 1 else sources[0].parent.name
        add_layer(
            self.viewer,
            micrographs_layer(Run(NO_PARTICLES, picking=picking), name or "Micrographs"),
        )

    def _on_question(self) -> None:
        if self.opener.asking is not None or self.scene.drawer == "Optics":
            self.scene.open("Optics" if self.opener.asking else None)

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
            self.inspection.points.show(PointSet.of_toy(toys[-1]))
        elif foreign and self.session.particles is None:
            self.session.choose(foreign[-1])

    def _turn_to(self, layer: Any, *results: Any) -> None:
        self.session.choose(layer)
        if layer.metadata.get(FOLDER):
            for each in results:
                self.scene.layers.adopt(each)
        self.raise_workspace()
        if self.session.picks and not (self.session.run or self.session.is_watched):
            self.session.pick()

    def _remove(self, layers: list[Any]) -> None:
        for layer in layers:
            self.viewer.layers.remove(layer)
        self.scene.show(self.scene.view.NAME)

    def _on_remove(self, event: Any) -> None:
        if ROLE not in event.value.metadata:
            self.session.forget(event.value)
        if not len(self.viewer.layers):
            self.scene.show("start")

    def _on_switch(self) -> None:
        """A job on micrographs has a second run, which is followed anew."""
        self._followed = None
        self.scheduler.later(self.memory.restore)
        self.scene.results.clear()
        for view in self.scene.views.values():
            view.clear()
        self.inspection.graph.reload()

    def _on_results(self) -> None:
        if (layer := self.scene.results.input) is not None and self.session.run:
            follow_pixel_size(layer, self.session.run)
            agree_on_units(self.viewer.layers)
        if not self._has_later_code:
            self._has_later_code = True
            self.scheduler.start("code", lambda job: _load_later_code(), lambda _: None)
        if self.scene.view.ROLES:
            self.scene.view.follow_results()
        else:
            self.scene.show("overview")

    def _follow_job(self) -> None:
        """Turn to the growing map once in a job, unless the user is looking at something else.

        The 2D classes come just before, and are left in view until they can have been seen.
        """
        jobs, view = self.session.jobs, self.scene.view
        if jobs.live_map is None or jobs.job is self._followed:
            return
        if isinstance(view, Overview) and not view.has_shown_classes():
            self._lingering.start(_LOOK_AGAIN_MS)
        elif isinstance(view, Overview | MapView):
            self._followed, self._left = jobs.job, (view.NAME, self.scene.panel)
            self.scene.show("live")

    def _on_job(self) -> None:
        self.scheduler.later(self._catch_up)

    def _catch_up(self) -> None:
        """A run that was cancelled or failed still shows the steps that it finished."""
        if self.session.jobs.is_idle():
            if not self.scene.view.is_offered():
                self.scene.fall_back()
            if self.inspection.graph.run is not self.session.run:
                self._reload()

    def _reload(self) -> None:
        if not self.inspection.graph.of_points:
            self.inspection.graph.reload()

    def _on_completion(self, step: str) -> None:
        """A user who has asked from the 2D classes, a mask or the grid awaits the answer there."""
        scene, run, landscape = self.scene, self.session.run, self.inspection.explorer.landscape
        name = _AFTER.get(step, "classes" if scene.view.NAME == "classes" else "sphere")
        view, panel = self._left if scene.view.NAME == "live" else (scene.view.NAME, scene.panel)
        if step == "reconstruct":
            is_doubtful = run and run.orientation and not run.orientation.reliable
            is_rigid = run and run.motion and not landscape and scene.drawer == "Steps"
            scene.drawer = "Verdict" if is_doubtful else "Steps" if is_rigid else None
            name = view if panel in ("Mask", "Grid") and not is_doubtful else name
            name = name if landscape in (None, self._explored) else "motion"
            self._explored = landscape
        if name == scene.view.NAME:
            scene.view_changed.emit()
        else:
            scene.show(name)

    def _on_turn(self, first: str) -> None:
        """A watch turns to its first classes and its first map, unless the user has gone on."""
        scene = self.scene
        is_following = first and scene.panel in ("Picks", "Classes")
        self.scheduler.later(partial(scene.show, first if is_following else scene.view.NAME))

    def _on_points(self) -> None:
        if self.inspection.graph.of_points and self.inspection.graph.follows_subject:
            self.inspection.graph.reload()
        else:
            self.scene.show("points")
            self.scene.open("Points")
