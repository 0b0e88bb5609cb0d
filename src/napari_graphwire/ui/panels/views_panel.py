"""The flat map of views, which selects as the sphere does, and the average of a region."""

from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg

from napari_graphwire.review.pictures import region_average
from napari_graphwire.review.placed_graph import counted_views, layout_poses
from napari_graphwire.review.plots import Plot, views_plot
from napari_graphwire.review.view_map import lassoed, nearest_view, to_angles
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import LassoChart
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    button,
    column,
    label,
    number_box,
    row,
    set_tip,
    show_value,
)
from napari_graphwire.ui.panels.tiles import pixmap

_HINT = "Click the sphere for the average of a region, or drag round some views in the plot."
_MOST_MARKED, _PICTURE = 2000, 140


class ViewsPanel(Panel):
    """`average` is the region's mean image, once it is ready."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        selection, graph = self.state.selection, self.state.graph
        self._drawn_for: object = None
        self._averaged: object = None
        self.average: np.ndarray | None = None
        self.chart = LassoChart()
        self.chart.setFixedHeight(190)
        self.chart.circled.connect(self._select)
        set_tip(self.chart, "Drag round some views to select them, or click for the nearest one.")
        self.marks = pg.ScatterPlotItem(size=3, pen=None, brush="w")
        self.cursor_mark = pg.ScatterPlotItem(size=13, pen=pg.mkPen("w", width=2), brush=None)
        self.note, self.caption, self.picture = (
            label(kind="muted", wrap=True),
            label(wrap=True),
            label(),
        )
        self.picture.setFixedSize(_PICTURE, _PICTURE)
        self.radius = number_box("The region's angular radius.", 1, 90, 12, 1, "°")
        self.radius.valueChanged.connect(
            lambda size: selection.select_region(selection.region, size)
        )
        tip = "Leave the selected particles out of the denoising and the map."
        self.exclude = button(
            "Exclude them", tip, lambda: self.state.edits.record(exclude=selection.chosen)
        )
        words = column(
            self.caption,
            row(label("Radius"), self.radius, STRETCH),
            row(self.exclude, STRETCH),
            STRETCH,
        )
        self.setLayout(column(self.chart, self.note, row(words, self.picture, grow=words), STRETCH))
        self.enable(lambda: len(selection.chosen), self.exclude)
        self.offer(lambda: graph.placed and graph.placed.has_lengths, self.chart, self.note)
        self.follow(
            selection.selected, selection.region_changed, selection.lit_changed, self.bench.themed
        )

    def refresh(self) -> None:
        graph, selection, placed = self.state.graph, self.state.selection, self.state.graph.placed
        if placed is None or placed.group is None:
            return
        if (wanted := (id(placed.positions), self.viewer.theme)) != self._drawn_for:
            self._drawn_for = wanted
            work = partial(views_plot, counted_views(placed, graph.posed), placed.group)
            self.scheduler.start(self.chart, lambda job: work(), self._draw)
        rows, node = selection.chosen, [] if selection.node is None else [selection.node]
        for item, own in ((self.marks, rows), (self.cursor_mark, np.array(node, int))):
            own = own[:: len(own) * len(placed.group) // _MOST_MARKED + 1]
            mates = np.einsum("ni,sij->snj", placed.positions[own], placed.group).reshape(-1, 3)
            item.setData(*to_angles(mates[np.isfinite(mates).all(axis=1)]).T)
        show_value(self.radius, selection.radius_deg)
        text = f"{len(rows):,} particles are selected. Export writes them." if len(rows) else _HINT
        poses = layout_poses(graph.posed, graph.layout) if graph.posed and graph.layout else None
        is_region = len(rows) > 0 and not len(selection.lit)
        self.caption.setText(text + " Their average needs poses." * (is_region and poses is None))
        if (wanted := (id(placed.positions), rows.tobytes())) != self._averaged:
            self._averaged, self.average, run = wanted, None, graph.shown
            self.picture.clear()
            self.scheduler.drop(self)
            if is_region and poses is not None and run is not None:
                average = partial(region_average, run, poses, rows)
                self.scheduler.start(self, lambda job: average(job.progress), self._show)

    def _draw(self, plot: Plot | None) -> None:
        if plot is not None:
            self.chart.draw(plot, self.colors)
            self.note.setText(f"From {plot.note}.")
            for item in (self.marks, self.cursor_mark, self.chart.rope):
                self.chart.item.addItem(item)

    def _show(self, average: np.ndarray) -> None:
        self.average = average
        self.picture.setPixmap(pixmap(average, _PICTURE))

    def _select(self, outline: np.ndarray) -> None:
        selection, placed = self.state.selection, self.state.graph.placed
        if placed is None or placed.group is None or not len(placed.drawn_nodes):
            return
        if len(outline) == 1:
            selection.select_node(nearest_view(placed.positions, placed.group, outline[0]))
            selection.focused.emit()
            self.scene.open("Inspector")
        else:
            selection.select_node(None)
            selection.select_lasso(lassoed(placed.positions, placed.group, outline))
            selection.lit_focused.emit()
