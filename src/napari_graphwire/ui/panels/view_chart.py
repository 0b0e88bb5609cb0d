"""The flat map of views. It marks what is selected on the sphere, and selects there in turn."""

from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_graphwire.review.pictures import region_members
from napari_graphwire.review.placed_graph import counted_views
from napari_graphwire.review.plots import Plot, views_plot
from napari_graphwire.review.view_map import lassoed, nearest_view, to_angles
from napari_graphwire.ui.panels.charts import Chart
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row, set_tip
from napari_graphwire.ui.panels.exporting import ask_to_export
from napari_graphwire.ui.theme import palette_of
from napari_graphwire.ui.workbench import Workbench

_HINT = "Drag round some views to select their particles, or click for the nearest one."
_MOST_MARKED = 2000
_CLICK_SHARE = 0.012  # of the chart's width; a shorter drag is a click


class LassoChart(Chart):
    circled = Signal(object)
    """With the (n, 2) outline, which is one point for a click."""

    def __init__(self) -> None:
        super().__init__()
        self._outline: list[tuple[float, float]] = []
        self.closes = True
        self.rope = pg.PlotCurveItem(pen=pg.mkPen("w", width=1.5))

    def _extend(self, event: Any) -> None:
        spot = self.item.vb.mapSceneToView(self.mapToScene(event.pos()))
        self._outline.append((spot.x(), spot.y()))
        self.rope.setData(*np.array([*self._outline, *self._outline[: int(self.closes)]]).T)

    def mousePressEvent(self, event: Any) -> None:
        self._extend(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self._outline:
            self._extend(event)

    def mouseReleaseEvent(self, event: Any) -> None:
        outline, self._outline = np.array(self._outline), []
        self.rope.clear()
        if len(outline):
            is_drag = np.ptp(outline, axis=0).max() > _CLICK_SHARE * self.item.viewRect().width()
            self.circled.emit(outline if is_drag else outline[:1])


class ViewMap(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, state = bench, bench.inspection
        self._state, self._drawn_for = state, object()
        self.chart = LassoChart()
        self.chart.setMinimumSize(280, 100)
        self.chart.circled.connect(self._select)
        set_tip(self.chart, _HINT)
        self.marks = pg.ScatterPlotItem(size=3, pen=None, brush="w")
        self.cursor_mark = pg.ScatterPlotItem(size=13, pen=pg.mkPen("w", width=2), brush=None)
        self.note, self.caption = label(kind="muted", wrap=True), label(wrap=True)
        tip = "Write the selected particles and poses to a file that names the original images."
        self.export = button(
            "Export…", tip, lambda: ask_to_export(self, bench, "views", self._chosen())
        )
        tip = "Leave the selected particles out of the denoising and the map."
        self.exclude = button(
            "Exclude", tip, lambda: state.edits.record(exclude=state.selection.lasso)
        )
        side = column(
            self.note, self.caption, row(self.export, self.exclude, STRETCH), STRETCH, spacing=8
        )
        layout = row(self.chart, side, spacing=12)
        layout.setStretch(0, 2)
        layout.setStretch(1, 1)
        layout.setContentsMargins(2, 4, 0, 0)
        self.setLayout(layout)
        for signal in (
            state.selection.selected,
            state.selection.region_changed,
            state.display.colors_changed,
            bench.themed,
        ):
            signal.connect(self._refresh)

    def showEvent(self, event: Any) -> None:
        self._refresh()

    def _refresh(self) -> None:
        state, placed = self._state, self._state.graph.placed
        if not self.isVisible() or placed is None or placed.group is None:
            return
        if (wanted := (id(placed.positions), self._bench.viewer.theme)) != self._drawn_for:
            self._drawn_for = wanted
            work = partial(views_plot, counted_views(placed, state.graph.posed), placed.group)
            self._bench.scheduler.start(self, lambda job: work(), self._draw)
        rows = state.selection.lit
        if not len(rows) and state.selection.region is not None:
            rows = region_members(placed, state.selection.region, state.selection.radius_deg)
        self.caption.setText(f"{len(rows):,} particles are selected." if len(rows) else _HINT)
        node = np.array([] if state.selection.node is None else [state.selection.node], int)
        for item, own in ((self.marks, rows), (self.cursor_mark, node)):
            own = own[:: len(own) * len(placed.group) // _MOST_MARKED + 1]
            mates = np.einsum("ni,sij->snj", placed.positions[own], placed.group).reshape(-1, 3)
            item.setData(*to_angles(mates[np.isfinite(mates).all(axis=1)]).T)
        self.exclude.setEnabled(len(state.selection.lasso) > 0)
        self.export.setEnabled(len(state.selection.lasso) > 0 and len(self._chosen()) > 0)

    def _draw(self, plot: Plot | None) -> None:
        if plot is not None:
            self.chart.draw(plot, palette_of(self._bench.viewer.theme))
            self.note.setText(f"Views: {plot.note}.")
            for item in (self.marks, self.cursor_mark, self.chart.rope):
                self.chart.item.addItem(item)

    def _chosen(self) -> np.ndarray:
        return np.intersect1d(self._state.selection.lasso, self._state.edits.exportable(0))

    def _select(self, outline: np.ndarray) -> None:
        state, placed = self._state, self._state.graph.placed
        if placed is None or placed.group is None or not len(placed.drawn_nodes):
            return
        if len(outline) == 1:
            state.selection.select_node(nearest_view(placed.positions, placed.group, outline[0]))
            state.selection.focused.emit()
            self._bench.show_inspector()
        else:
            state.selection.select_node(None)
            state.selection.select_lasso(lassoed(placed.positions, placed.group, outline))
            self._bench.scheduler.later(self._bench.scene.face_lit)
