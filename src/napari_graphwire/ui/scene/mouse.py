"""Clicks on the graph or on a 2D class select; drags are left to the camera."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from napari_graphwire.review.picking import Ray, pick
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene.views import Scene

_DRAG_PIXELS = 4
_POINT_PIXELS, _EDGE_PIXELS = 6, 5
_LEFT_BUTTON = 1


class Mouse:
    """A click takes a point, or else an edge. Shift asks for an edge, and Ctrl for a region."""

    def __init__(
        self, viewer: Any, scene: Scene, inspection: Inspection, on_pick: Callable[[str], None]
    ) -> None:
        self._viewer, self._scene, self._inspection = viewer, scene, inspection
        self._on_pick = on_pick
        viewer.mouse_drag_callbacks.append(self._on_press)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        active = self._viewer.layers.selection.active
        editing = active is not None and active.mode != "pan_zoom"
        in_gallery = self._scene.view == "classes"
        if event.button != _LEFT_BUTTON or editing or not (in_gallery or self._scene.shows_graph):
            return
        pressed = np.array(event.pos)
        while event.type != "mouse_release":
            yield
            if np.linalg.norm(event.pos - pressed) > _DRAG_PIXELS:
                return
        if in_gallery:
            adding = "Control" in event.modifiers or "Shift" in event.modifiers
            self._scene.gallery.click(event.position, adding)
            self._on_pick("Classes")
        else:
            self._click(event)

    def _click(self, event: Any) -> None:
        state, graph = self._inspection, self._scene.graph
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
        if placed.on_sphere and (state.selection.picks_regions or "Control" in event.modifiers):
            state.selection.select_region(ray.on_sphere())
            return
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
        self._on_pick("Inspector")

    def _edge_at(self, ray: Ray, reach: float) -> int | None:
        """A lit edge if one is in reach, else any that is drawn."""
        state, graph = self._inspection, self._scene.graph
        assert state.graph.placed is not None and graph.space is not None
        lit = graph.space.segments(state.graph.placed, graph.selected_rows(), state.selection.node)
        for lines, rows in (lit, (graph.lines, graph.line_rows)):
            if (
                len(rows)
                and (hit := pick(lines, ray, reach, state.graph.placed.on_sphere)) is not None
            ):
                return int(rows[hit])
        return None
