"""The canvas: which view is on it, which panel stands beside it, and the turn to another."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.scene import camera
from napari_graphwire.ui.scene.gl_context import make_canvas_current
from napari_graphwire.ui.scene.graph_layers import GraphLayers
from napari_graphwire.ui.scene.layers import ResultLayers, Role, is_flat_picture, show_layer
from napari_graphwire.ui.scene.run_layers import RunLayers
from napari_graphwire.ui.scene.sliders import Sliders

if TYPE_CHECKING:
    from napari_graphwire.ui.views.base import View

_FALLBACKS = "map", "sphere", "overview", "micrographs", "start"


class Scene(QObject):
    """Attributes:
    drawer: A panel of the whole run, such as Steps, that stands in for the view's own.
    is_settled: False from the turn to a view until it has been framed.
    """

    view_changed = Signal()
    """Another view or panel, or another layer is being worked on."""
    opened = Signal()
    """A panel was asked for."""
    legend_changed = Signal()

    def __init__(self, viewer: Any, state: Inspection, kinds: tuple[type["View"], ...]) -> None:
        super().__init__()
        self.viewer, self.state, self._later = viewer, state, state.session.scheduler.later
        self.sliders = Sliders(viewer, self._unused_axes)
        self.layers = ResultLayers(viewer, state.session.scheduler, self.sliders)
        self.results = RunLayers(viewer, self.layers, state, self.shows, self.relabel)
        self.graph = GraphLayers(viewer, self.layers, state, self.shows, self.relabel)
        self.views = {kind.NAME: kind(self) for kind in kinds}
        self.view = self.views["start"]
        self.drawer: str | None = None
        self.is_settled = True
        self._tabs: dict[str, str] = {}
        self._latest: dict[str, str] = {}
        self._fitted = camera.position(viewer)
        self._slide: int | None = None
        viewer.layers.events.connect(self._on_layer_event)
        viewer.layers.events.removing.connect(self._before_removal)
        viewer.layers.events.inserted.connect(self._on_insert)
        state.selection.selected.connect(self._follow_selection)
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.layers.selection.events.active.connect(self._on_active)
        viewer.events.reset_view.connect(self._on_home)
        viewer.canvas.events.size.connect(self._on_resize)

    @property
    def panel(self) -> str:
        """The title of the one that is on show."""
        panels, tab = self.view.panels(), self._tabs.get(self.view.NAME)
        return self.drawer or (tab if tab in panels else panels[0])

    @property
    def is_active(self) -> bool:
        """Not while the user is working on another layer, whose tools need the keys."""
        active = self.viewer.layers.selection.active
        return active is None or active in self._members()

    def offered(self, group: str) -> list["View"]:
        return [view for view in self.views.values() if group == view.GROUP and view.is_offered()]

    def shows(self, role: Role) -> bool:
        return role in self.view.ROLES

    def show(self, name: str) -> None:
        """Draw a view, and bring back any of its layers that were deleted. A drawer stays open."""
        if not (view := self.views[name]).is_offered():
            return
        last, self.view, self._latest[view.GROUP] = self.view, view, name
        self.state.graph.of_points, self.is_settled = view.OF_POINTS, False
        if last is not view:
            last.leave()
        view.enter()
        self.arrange()
        self.view_changed.emit()
        self.relabel()

    def choose(self, group: str) -> None:
        """What a button of the switch does."""
        names, self.drawer = [view.NAME for view in self.offered(group)], None
        self.show(self._latest[group] if self._latest.get(group) in names else names[0])

    def open(self, title: str | None) -> None:
        """Show a view's panel with that view, or any other as a drawer. None closes the drawer."""
        near = self.view, *self.offered(self.view.GROUP), *self.views.values()
        owners = [view for view in near if view.is_offered() and title in view.panels()]
        self.drawer = None if owners else title
        if owners and title:
            self._tabs[owners[0].NAME] = title
            if owners[0] is not self.view:
                self.show(owners[0].NAME)
        self.view_changed.emit()
        self.opened.emit()

    def fall_back(self) -> None:
        """To the view of the furthest results."""
        self.show(next(name for name in _FALLBACKS if self.views[name].is_offered()))

    def relabel(self) -> None:
        self._later(self._announce_legend)

    def _announce_legend(self) -> None:
        self.legend_changed.emit()

    def press(self, event: Any) -> Iterator[None]:
        active = self.viewer.layers.selection.active
        if event.button == 1 and (active is None or active.mode == "pan_zoom"):
            yield from self.view.press(event)

    def arrange(self) -> None:
        """Hiding comes first: a stack left visible would be ray-cast in 3D."""
        self._later(self._hide_others, self._set_dimensions, self._show_members)

    def frame(self, turn: bool = True) -> None:
        """Fit the view into the canvas. Without `turn`, a sphere or a map keeps its front."""
        self.is_settled = False
        self.view.frame(turn)
        self.is_settled, self._fitted = True, camera.position(self.viewer)

    def _members(self) -> list[Any]:
        """The layers of the view, the one whose controls matter first."""
        members = [self.view.main_layer(), *map(self.layers.get, self.view.ROLES)]
        return [layer for layer in members if layer is not None and layer in self.viewer.layers]

    def _hide_others(self) -> None:
        """Between 2D and 3D, all: napari's status thread would read them before they are sliced."""
        staying = self._members() if self.viewer.dims.ndisplay == self.view.ndisplay() else []
        for layer in self.viewer.layers if self.view.ROLES else ():
            if layer.visible and layer not in staying:
                layer.visible = False

    def _set_dimensions(self) -> None:
        if self.view.ROLES:
            self._hide_others()  # A layer may have arrived since.
            self.viewer.canvas.grid.enabled = False
            self.viewer.dims.order = tuple(range(self.viewer.dims.ndim))
            self.viewer.dims.ndisplay = self.view.ndisplay()

    def _show_members(self) -> None:
        members = self._members()
        for layer in members:
            show_layer(layer)
        if members:
            self.viewer.layers.selection.active = members[0]
        self.sliders.update()
        self.frame()
        self._follow_selection()

    def _unused_axes(self) -> tuple[int, ...]:
        """Not those of any other layer that the user shows, such as the map."""
        members = self._members()
        others = [layer for layer in self.viewer.layers if layer.visible and layer not in members]
        needed = max((layer.ndim for layer in others), default=0)
        return tuple(axis for axis in self.view.UNUSED_AXES if -axis > needed)

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "inserted", "removed"):
            self._later(self.sliders.update)

    def _on_insert(self, event: Any) -> None:
        """In 3D, a flat picture waits for its view, also if a reader has made it."""
        layer = event.value
        if self.viewer.dims.ndisplay == 3 and layer.visible and is_flat_picture(layer):
            layer.visible = False
        if self.layers.busy:
            self._later(self._leave_hidden_layer)

    def _leave_hidden_layer(self) -> None:
        """A view's layers may arrive after it, and napari's controls should be theirs."""
        selection, members = self.viewer.layers.selection, self._members()
        if members and selection.active is not None and not selection.active.visible:
            selection.active = members[0]

    def _before_removal(self, event: Any) -> None:
        make_canvas_current(self.viewer)

    def _on_resize(self, event: Any) -> None:
        self._later(self._refit)

    def _refit(self) -> None:
        """napari keeps the zoom when a dock takes room. A camera that the user has moved stays."""
        if self.is_settled and np.allclose(camera.position(self.viewer), self._fitted):
            self.frame(turn=False)

    def _on_active(self, event: Any) -> None:
        self._later(self._announce_view)

    def _announce_view(self) -> None:
        self.view_changed.emit()

    def _on_home(self, event: Any) -> None:
        """napari would frame the hidden layers too."""
        members = self._members()
        shown = [layer for layer in self.viewer.layers if layer.visible]
        if self.is_settled and members and all(layer in members for layer in shown):
            self.view.go_home()
            self.frame()

    def _slider_axis(self) -> int | None:
        """The one that goes through the particles."""
        if -4 in self.view.UNUSED_AXES or self.results.input is None or self.viewer.dims.ndim < 4:
            return None
        return int(self.viewer.dims.ndim - 4)

    def _follow_selection(self) -> None:
        axis, node = self._slider_axis(), self.state.selection.node
        if axis is not None and node is not None:
            self._slide = node
            self.viewer.dims.set_point(axis, node)

    def _follow_slider(self, event: Any) -> None:
        axis, run = self._slider_axis(), self.state.graph.run
        index = None if axis is None else round(self.viewer.dims.point[axis])
        moved, self._slide = self._slide is not None and index != self._slide, index
        if moved and index is not None and run and not (self.layers.busy or self.sliders.busy):
            self.state.selection.select_node(min(max(index, 0), run.particles.count - 1))
