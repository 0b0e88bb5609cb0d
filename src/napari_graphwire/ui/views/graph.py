"""A graph on the canvas: the particles on the sphere of views, or the points of any layer."""

from functools import partial
from typing import Any

import numpy as np

from napari_graphwire.review.audit import input_support
from napari_graphwire.review.colors import Legend
from napari_graphwire.review.picking import Ray, pick
from napari_graphwire.review.placed_graph import densest_direction
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.graph_layers import GRAPH_ROLES
from napari_graphwire.ui.scene.scene import Scene
from napari_graphwire.ui.scene.stacks import Frame
from napari_graphwire.ui.views.base import View

_POINT_PIXELS, _EDGE_PIXELS = 6, 5


class SphereView(View):
    NAME, GROUP, ROLES, BAR = "sphere", "Graph", GRAPH_ROLES, "Stage"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._framed: object = None
        self.state.graph.changed.connect(self._reframe)
        self.state.selection.focused.connect(self._face_selection)
        self.state.selection.lit_focused.connect(self._face_lit)

    def is_offered(self) -> bool:
        return self.has_reached("graph")

    def panels(self) -> tuple[str, ...]:
        audit = ("Audit",) * (input_support(self.session.run) is not None)
        rewiring = ("Rewiring",) * self.has_reached("score")
        return "Inspector", "Edges", *rewiring, "Views", "Plots", *audit

    def main_layer(self) -> Any:
        return self.layers.get("edges")

    def ndisplay(self) -> int:
        return 3

    def enter(self) -> None:
        self._framed = None
        self.state.graph.reload()
        if not self.OF_POINTS:
            self.scene.results.redraw()
        # A graph that is being laid out draws itself, in the layers that are there.
        if None in map(self.layers.get, self.ROLES) and not self.scheduler.is_running("place"):
            self.scene.graph.redraw()

    def follow_results(self) -> None:
        self.state.graph.reload()

    def frame(self, turn: bool) -> None:
        space, self._framed = self.scene.graph.space, self._shape()
        if (run := self.session.run) is not None:
            frame, share = Frame.of(run), 1.06 * (space.unit if space else 1)
            camera.keep_hand(self.viewer)
            camera.frame_ball(self.viewer, frame.centre, share * frame.width)
            if turn:
                camera.look_from(self.viewer, space.facing if space else camera.FRONT)

    def legend(self) -> Legend:
        return self.scene.graph.legend()

    def shortcuts(self) -> dict[str, Any]:
        edits = self.state.edits
        return {
            "W": self.next_worst,
            "N": partial(self._step, 1),
            "P": partial(self._step, -1),
            "K": edits.keep,
            "X": edits.cut,
            "E": edits.toggle_excluded,
            "Escape": self.state.selection.clear,
            "Ctrl+Z": edits.undo,
            "Ctrl+Shift+Z": edits.redo,
        }

    def next_worst(self) -> None:
        self.state.selection.select_next_worst()
        self._inspect()

    def _step(self, lines: int) -> None:
        self.state.selection.step_through(self.state.display.listed(), lines)
        self._inspect()

    def _inspect(self) -> None:
        """Unless the panel on show follows the selection too."""
        if self.scene.panel not in ("Edges", "Rewiring", "Audit"):
            self.scene.open("Inspector")

    def _shape(self) -> object:
        space = self.scene.graph.space
        return space and (space.unit, len(space.border))

    def _reframe(self) -> None:
        """Frame a graph that arrives after its view was chosen, or has another symmetry."""
        if self.is_shown and self._framed != self._shape():
            self.scene.arrange()

    def _is_ready(self, again: Any) -> bool:
        """Whether this is the graph on show. If it only needs showing, `again` is called then."""
        if self.state.graph.placed is None or self.state.graph.of_points != self.OF_POINTS:
            return False
        if not self.is_shown:
            self.scene.show(self.NAME)
            self.scheduler.later(again)
            return False
        return True

    def _face_lit(self) -> None:
        placed, lit = self.state.graph.placed, self.state.selection.lit
        if not (placed and len(lit) and placed.on_sphere and self._is_ready(self._face_lit)):
            return
        if (direction := densest_direction(placed.positions[lit])) is not None:
            camera.look_from(self.viewer, direction)

    def _face_selection(self) -> None:
        placed, node, row = (
            self.state.graph.placed,
            self.state.selection.node,
            self.state.selection.row,
        )
        if placed is None or node is None or not self._is_ready(self._face_selection):
            return
        spot, lens = placed.positions[node], self.viewer.scene.camera
        if row is not None:
            spot = np.mean(placed.ends(np.array([row]), node), axis=(0, 1))
        if not np.isfinite(spot).all():
            return
        offset = np.abs(spot[-2:] - np.array(lens.center)[-2:]) * lens.zoom
        if placed.on_sphere:
            camera.look_from(self.viewer, spot if spot.any() else placed.positions[node])
        elif np.any(offset > 0.47 * np.array(self.viewer.canvas.size)):
            lens.center = tuple(spot[-3:])

    def click(self, event: Any) -> None:
        """A click takes a point, or else an edge. Shift asks for an edge, and Ctrl for a region."""
        state, graph = self.state, self.scene.graph
        placed, space = state.graph.placed, graph.space
        if placed is None or space is None or len(event.position) < placed.positions.shape[1]:
            return
        count = placed.positions.shape[1]
        point, pixel = np.array(event.position[-count:]), 1 / event.camera_zoom
        flat = event.view_direction is None
        direction = np.zeros(count) if flat else np.array(event.view_direction[-count:])
        ray = Ray(point, direction)
        if space.frame is not None:
            radius = space.frame.width / 2
            ray = Ray((point - space.frame.centre)[::-1] / radius, direction[::-1])
            pixel /= radius
        if placed.on_sphere and (self.scene.panel == "Views" or "Control" in event.modifiers):
            state.selection.select_region(ray.on_sphere())
            return self.scene.open("Views")
        node = None
        if "Shift" not in event.modifiers:
            points = placed.positions[placed.drawn_nodes, None]
            node = pick(points, ray, _POINT_PIXELS * pixel, placed.on_sphere)
        if node is not None:
            state.selection.select_node(int(placed.drawn_nodes[node]))
        elif (row := self._edge_at(ray, _EDGE_PIXELS * pixel)) is not None:
            state.selection.select_edge(row)
        else:
            state.selection.clear()
            return
        self._inspect()

    def _edge_at(self, ray: Ray, reach: float) -> int | None:
        """A lit edge if one is in reach, else any that is drawn."""
        state, graph = self.state, self.scene.graph
        assert state.graph.placed is not None and graph.space is not None
        lit = graph.space.segments(state.graph.placed, graph.selected_rows(), state.selection.node)
        for lines, rows in (lit, (graph.lines, graph.line_rows)):
            if (
                len(rows)
                and (hit := pick(lines, ray, reach, state.graph.placed.on_sphere)) is not None
            ):
                return int(rows[hit])
        return None


class PointsView(SphereView):
    NAME, GROUP, ROLES = "points", "Points", ("edges", "selection")
    UNUSED_AXES, OF_POINTS = (-4,), True

    def is_offered(self) -> bool:
        return self.state.points.current is not None

    def panels(self) -> tuple[str, ...]:
        return "Points", "Inspector", "Edges", "Rewiring", "Plots"

    def main_layer(self) -> Any:
        return self.state.points.current and self.state.points.current.layer

    def ndisplay(self) -> int:
        return 2 if self.is_offered() and self.main_layer().ndim < 3 else 3

    def follow_results(self) -> None:
        """They are the particles'."""

    def frame(self, turn: bool) -> None:
        assert self.state.points.current is not None
        positions, self._framed = self.state.points.current.positions, self._shape()
        low, high = positions.min(axis=0), positions.max(axis=0)
        span = np.maximum(high - low, 1e-3 * (np.max(high - low) or 1))
        if positions.shape[1] < 3:
            camera.frame_flat(self.viewer, (low + high) / 2, 1.12 * span)
        else:
            camera.frame_ball(self.viewer, (low + high) / 2, 1.15 * span[-3:].max())
            self.viewer.scene.camera.set_view_direction((-0.75, -0.6, -0.28), (0, -1, 0))
