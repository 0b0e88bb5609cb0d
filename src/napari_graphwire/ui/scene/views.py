"""The views: which layers show in each, and how they are framed."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.review.landscape import telling_pose
from napari_graphwire.review.placed_graph import densest_direction
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.gallery import GalleryView
from napari_graphwire.ui.scene.gl_context import make_canvas_current
from napari_graphwire.ui.scene.graph_view import GRAPH_ROLES, GraphView
from napari_graphwire.ui.scene.image_view import STACK_ROLES, ImageView
from napari_graphwire.ui.scene.layers import ResultLayers, Role, is_flat_picture, show_layer
from napari_graphwire.ui.scene.legend import write_corner
from napari_graphwire.ui.scene.map_layers import SurfaceStyle
from napari_graphwire.ui.scene.micrograph_view import MICROGRAPH_ROLES, MicrographView
from napari_graphwire.ui.scene.overview import CLASSES_AT, OVERVIEW_ROLES, Overview
from napari_graphwire.ui.scene.sliders import Sliders
from napari_graphwire.ui.scene.stacks import COLUMN_PITCH, Frame
from napari_graphwire.ui.state.view import View
from napari_graphwire.ui.theme import palette_of

_ROLES: dict[View, tuple[Role, ...]] = {
    "micrographs": MICROGRAPH_ROLES,
    "overview": OVERVIEW_ROLES,
    "classes": ("gallery",),
    "images": STACK_ROLES,
    "live": ("directions", "surface"),
    "sphere": GRAPH_ROLES,
    "volume": ("surface", "model"),
    "points": ("edges", "selection"),
}
_FLAT: tuple[View, ...] = ("micrographs", "overview", "classes", "images")


class Scene(QObject):
    view_changed = Signal()
    surface_changed = Signal()

    def __init__(self, viewer: Any, inspection: Inspection) -> None:
        super().__init__()
        self._viewer, self._inspection = viewer, inspection
        self._session = inspection.session
        self.sliders = Sliders(viewer, self._unused_axes)
        self.layers = ResultLayers(viewer, self._session.scheduler, self.sliders)
        self.images = ImageView(viewer, self.layers, self._session, self._shows, self._on_surface)
        self.overview = Overview(viewer, self.layers, self._session, inspection.view)
        self.gallery = GalleryView(self.layers, inspection, self._arrange)
        self.micrographs = MicrographView(
            viewer, self.layers, inspection, self._arrange, self.draw_legend
        )
        self.graph = GraphView(
            viewer, self.layers, inspection, lambda: self.shows_graph, self.draw_legend
        )
        self._framed: object = None
        self._fitted = camera.position(viewer)
        self._faced: object = None
        self._slide: int | None = None
        # Hiding comes first: a stack left visible would be ray-cast in 3D.
        self._arranging = self._hide_others, self._set_dimensions, self._show_members
        inspection.view.entered.connect(self._enter)
        self._session.changed.connect(self._request_legend)
        viewer.layers.events.connect(self._on_layer_event)
        viewer.layers.events.removing.connect(self._before_removal)
        viewer.layers.events.inserted.connect(self._on_insert)
        inspection.graph.changed.connect(self._reframe_graph)
        inspection.selection.selected.connect(self._follow_selection)
        inspection.explorer.moved.connect(self._follow_state)
        inspection.selection.focused.connect(self._face_selection)
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.layers.selection.events.active.connect(self._on_active)
        viewer.events.reset_view.connect(self._on_home)
        viewer.canvas.events.size.connect(self._on_resize)

    @property
    def view(self) -> View | None:
        return self._inspection.view.current

    @property
    def shows_graph(self) -> bool:
        return self._inspection.view.shows_graph

    @property
    def in_front(self) -> bool:
        """Whether the user is working in one of our views of the particles."""
        return self.view != "micrographs" and self._is_active

    @property
    def micrographs_in_front(self) -> bool:
        return self.view == "micrographs" and self._is_active

    @property
    def _is_active(self) -> bool:
        """Not while the user is working on another layer."""
        active = self._viewer.layers.selection.active
        return self.view is not None and (active is None or active in self._members())

    def _shows(self, role: Role) -> bool:
        return self.view is not None and role in _ROLES[self.view]

    def _enter(self, last: View | None) -> None:
        """Draw a view, and bring back any of its layers that were deleted."""
        view, was_live, self._framed = self.view, last == "live", None
        if view is None:
            self.draw_legend()
            self.sliders.update()
            self.view_changed.emit()
            return
        if view == "live":
            self.draw_live_map()
        else:
            self._inspection.graph.reload()
        if view != "volume" or last == "volume":  # Map, chosen again, is that of all particles.
            self._inspection.explorer.leave()
        if view == "micrographs":
            self.micrographs.redraw()
        if view == "overview":
            self.overview.redraw()
        if view == "classes":
            self.gallery.redraw()
        if view not in ("points", "live"):
            self.images.redraw()
        missing = self.shows_graph and any(self.layers.get(role) is None for role in _ROLES[view])
        # A graph that is being laid out draws itself, in the layers that are there.
        if (was_live or missing) and not self._session.scheduler.is_running("place"):
            self.graph.redraw()
        self._session.scheduler.later(*self._arranging, self.draw_legend)
        self.view_changed.emit()

    def draw_live_map(self) -> None:
        if self.view == "live":
            self._session.scheduler.later(self._draw_live_views, self._draw_live_surface)

    def _draw_live_views(self) -> None:
        if self.view == "live":
            self.graph.draw_live_map()
            self._session.scheduler.next(self.draw_legend)  # The next live map may be here already.

    def _draw_live_surface(self) -> None:
        if self.view == "live":
            self.images.draw_live_map()

    def show_surface(self, style: SurfaceStyle) -> None:
        self.images.set_style(style)
        if self.view != "volume":
            self._inspection.view.show("volume")

    def _follow_state(self) -> None:
        """The first state that is shown turns the map so that its motion lies in the screen."""
        explorer = self._inspection.explorer
        if explorer.run is not None and explorer.volume is not None:
            self._session.show_class(explorer.run.settings.motion_class)
            if self.view != "volume":
                self._inspection.view.show("volume")
            if self._faced is not explorer.landscape:
                self._faced = explorer.landscape
                self._session.scheduler.later(self._face_motion)
        self.images.show_state(explorer.volume)

    def _face_motion(self) -> None:
        if (run := self._inspection.explorer.run) is not None:
            _, up, towards = telling_pose(run)
            self._viewer.scene.camera.set_view_direction(tuple(-towards[::-1]), tuple(up[::-1]))

    def _on_surface(self) -> None:
        self._session.scheduler.later(self.draw_legend)
        self.surface_changed.emit()

    def _request_legend(self) -> None:
        if self.view == "overview":
            self._session.scheduler.later(self.draw_legend)

    def draw_legend(self) -> None:
        palette, live_map = palette_of(self._viewer.theme), self._session.live_map
        key, notes = self.graph.legend() if self.shows_graph else ([], [])
        if self.view == "overview":
            key = self.overview.notes(palette.text)
        elif self.view == "micrographs":
            key, notes = self.micrographs.legend(palette.text)
        elif self.view == "volume":
            key, point = self.images.key, self._inspection.explorer.point
            notes = [] if point is None else ["The state at {:.1f}, {:.1f}".format(*point)]
        elif self.view == "live" and live_map is not None:
            key, notes = (
                [(palette.text, live_map.text), *self.graph.point_legend],
                ["no verdict yet"],
            )
        write_corner(self._viewer, "top_left", key)
        write_corner(self._viewer, "bottom_left", [(palette.muted, "\n".join(notes))] * bool(notes))
        self.images.draw_captions()

    def _unused_axes(self) -> tuple[int, ...]:
        """Not those of any other layer that the user shows, such as the map."""
        members = self._members()
        others = [layer for layer in self._viewer.layers if layer.visible and layer not in members]
        needed = max((layer.ndim for layer in others), default=0)
        unused: dict[View | None, tuple[int, ...]] = {
            "micrographs": (-4, -3),
            "overview": (-4, -3),
            "classes": (-4, -3),
            "images": (-3,),
            "volume": (-4,),
            "live": (-4,),
            "points": (-4,),
        }
        return tuple(axis for axis in unused.get(self.view, ()) if -axis > needed)

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "inserted", "removed"):
            self._session.scheduler.later(self.sliders.update)

    def _on_insert(self, event: Any) -> None:
        """In 3D, a flat picture waits for its view, also if a reader has made it."""
        layer = event.value
        if self._viewer.dims.ndisplay == 3 and layer.visible and is_flat_picture(layer):
            layer.visible = False

    def _before_removal(self, event: Any) -> None:
        make_canvas_current(self._viewer)

    def _members(self) -> list[Any]:
        """The layers of the view, the one whose controls matter first."""
        if self.view is None:
            return []
        points = self._session.points
        first = {
            "micrographs": self.micrographs.input,
            "images": self.images.input,
            "sphere": self.layers.get("edges"),
            "points": points.layer if points else None,
        }.get(self.view)
        members = [first, *map(self.layers.get, _ROLES[self.view])]
        return [layer for layer in members if layer is not None and layer in self._viewer.layers]

    def _hide_others(self) -> None:
        """Between 2D and 3D, all: napari's status thread would read them before they are sliced."""
        staying = self._members() if self._viewer.dims.ndisplay == self._ndisplay else []
        for layer in self._viewer.layers if self.view else ():
            if layer.visible and layer not in staying:
                layer.visible = False

    @property
    def _ndisplay(self) -> int:
        points = self._session.points
        flat_points = self.view == "points" and points is not None and points.layer.ndim < 3
        return 2 if self.view in _FLAT or flat_points else 3

    def _set_dimensions(self) -> None:
        viewer = self._viewer
        if self.view is not None:
            self._hide_others()  # A layer may have arrived since.
            viewer.canvas.grid.enabled = False
            viewer.dims.order = tuple(range(viewer.dims.ndim))
            viewer.dims.ndisplay = self._ndisplay

    def _show_members(self) -> None:
        members = self._members()
        for layer in members:
            show_layer(layer)
        if members:
            self._viewer.layers.selection.active = members[0]
        self.sliders.update()
        self.frame()
        self._follow_selection()

    def frame(self, turn: bool = True) -> None:
        """Fit the view into the canvas. Without `turn`, a sphere or a map keeps its front."""
        viewer, run, space = self._viewer, self._session.run, self.graph.space
        if self.view == "points" and self._session.points:
            positions = self._session.points.positions
            low, high = positions.min(axis=0), positions.max(axis=0)
            span = np.maximum(high - low, 1e-3 * (np.max(high - low) or 1))
            if positions.shape[1] < 3:
                camera.frame_flat(viewer, (low + high) / 2, 1.12 * span)
            else:
                camera.frame_ball(viewer, (low + high) / 2, 1.15 * span[-3:].max())
                viewer.scene.camera.set_view_direction((-0.75, -0.6, -0.28), (0, -1, 0))
        elif self.view == "micrographs":
            if (size := self.micrographs.size) is not None:
                camera.frame_flat(viewer, size * (0.46, 0.5), size * (1.12, 1.03))
        elif run is not None and self.view == "overview":
            width, extra = Frame.of(run).width, CLASSES_AT * (run.classes_2d is not None)
            centre, span = np.array([0.42, (1 + extra) / 2]), np.array([1.22, 1.05 + extra])
            camera.frame_flat(viewer, width * centre, width * span)
        elif self.view == "classes":
            if (size := self.gallery.size) is not None:
                camera.frame_flat(viewer, size / 2, 1.02 * size)
        elif run is not None and self.view == "images":
            frame, extra = Frame.of(run), COLUMN_PITCH * (self.images.columns - 1)
            centre = frame.centre + frame.width * np.array([0, -0.03, extra / 2])
            camera.frame_flat(viewer, centre, frame.width * np.array([1.22, 1.08 + extra]))
        elif run is not None and self.view is not None:
            frame, share = Frame.of(run), 1.06
            if self.view == "sphere" and space is not None:
                share *= space.unit
            elif self.view == "volume" and run.prepared is not None:
                share = min(1.0, 2.5 * run.prepared.radius_px / run.prepared.box)
            camera.keep_hand(viewer)
            camera.frame_ball(viewer, frame.centre, share * frame.width)
            facing = (
                space.facing if space and self.view == "sphere" else np.array([0.8, 0.36, 0.48])
            )
            if turn:
                camera.look_from(viewer, facing)
        self._framed, self._fitted = self._graph_shape(), camera.position(viewer)

    def _on_resize(self, event: Any) -> None:
        self._session.scheduler.later(self._refit)

    def _refit(self) -> None:
        """napari keeps the zoom when a dock takes room. A camera that the user has moved stays."""
        if np.allclose(camera.position(self._viewer), self._fitted):
            self.frame(turn=False)

    def _graph_shape(self) -> object:
        space = self.graph.space
        return space and (space.unit, len(space.border))

    def _reframe_graph(self) -> None:
        """Frame a graph that arrives after its view was chosen, or has another symmetry."""
        if self.shows_graph and self._framed != self._graph_shape():
            self._arrange()

    def _arrange(self) -> None:
        self._session.scheduler.later(*self._arranging)

    def _on_active(self, event: Any) -> None:
        self._session.scheduler.later(self._announce)

    def _announce(self) -> None:
        self.view_changed.emit()

    def _on_home(self, event: Any) -> None:
        """napari would frame the hidden layers too."""
        members = self._members()
        if members and all(layer in members for layer in self._viewer.layers if layer.visible):
            self.frame()

    def restyle(self) -> None:
        if self.view is not None:
            self.graph.redraw()
            self.images.redraw()

    def _slider_axis(self) -> int | None:
        hidden = self.view in ("micrographs", "points", "overview", "classes", "volume", "live")
        if hidden or self.images.input is None or self._viewer.dims.ndim < 4:
            return None
        return int(self._viewer.dims.ndim - 4)

    def _follow_selection(self) -> None:
        axis, node = self._slider_axis(), self._inspection.selection.node
        if axis is not None and node is not None:
            self._slide = node
            self._viewer.dims.set_point(axis, node)

    def _follow_slider(self, event: Any) -> None:
        axis, run = self._slider_axis(), self._inspection.graph.run
        index = None if axis is None else round(self._viewer.dims.point[axis])
        moved, self._slide = self._slide is not None and index != self._slide, index
        if moved and index is not None and run and not (self.layers.busy or self.sliders.busy):
            self._inspection.selection.select_node(min(max(index, 0), run.particles.count - 1))

    def face_lit(self) -> None:
        """Show the sphere, with the lit particles in front, unless their classes are in view."""
        state = self._inspection
        if state.graph.placed is None or not len(state.selection.lit) or self.view == "classes":
            return
        if not self.shows_graph:
            self._inspection.view.show_graph()
            self._session.scheduler.later(self.face_lit)
        elif (
            direction := densest_direction(state.graph.placed.positions[state.selection.lit])
        ) is not None:
            camera.look_from(self._viewer, direction)

    def _face_selection(self) -> None:
        state = self._inspection
        if state.graph.placed is None or state.selection.node is None:
            return
        if not self.shows_graph:
            self._inspection.view.show_graph()
            self._session.scheduler.later(self._face_selection)
            return
        spot = state.graph.placed.positions[state.selection.node]
        if state.selection.row is not None:
            spot = np.mean(
                state.graph.placed.ends(np.array([state.selection.row]), state.selection.node),
                axis=(0, 1),
            )
        if not np.isfinite(spot).all():
            return
        if state.graph.placed.on_sphere:
            camera.look_from(
                self._viewer,
                spot if spot.any() else state.graph.placed.positions[state.selection.node],
            )
        elif self._off_canvas(spot):
            self._viewer.scene.camera.center = tuple(spot[-3:])

    def _off_canvas(self, spot: np.ndarray) -> bool:
        view = self._viewer.scene.camera
        offset = np.abs(spot[-2:] - np.array(view.center)[-2:]) * view.zoom
        return bool(np.any(offset > 0.47 * np.array(self._viewer.canvas.size)))
