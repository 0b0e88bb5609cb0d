"""The score histogram, with a threshold to drag."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from napari_graphwire.review.captions import cuts_text
from napari_graphwire.review.placed_graph import PlacedGraph
from napari_graphwire.review.plots import SCORE_BINS, Series, histogram
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.charts import Chart, curve
from napari_graphwire.ui.panels.controls import (
    button,
    column,
    label,
    number_box,
    row,
    set_kind,
    set_tip,
    show_value,
)


class Threshold(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        display = self.state.display
        self._counted: object = None
        self._counts: Series | None = None
        self._curves: list[Any] = []
        self.chart = Chart()
        self.chart.setFixedHeight(84)
        self.chart.item.setXRange(-0.02, 1.02, padding=0)
        self.chart.item.getAxis("left").setWidth(34)
        self.chart.item.getAxis("bottom").setTicks([[(x, f"{x:g}") for x in np.linspace(0, 1, 5)]])
        set_tip(self.chart, "Edges by score. Drag the line to preview what a threshold would cut.")
        self.line = pg.InfiniteLine(0.5, movable=True, bounds=(0, 1))
        self.line.addMarker("<|>", 0.9, 9)
        self.line.setZValue(1)
        self.chart.item.addItem(self.line)
        self.line.sigDragged.connect(self._on_drag)
        self.chart.scene().sigMouseClicked.connect(self._on_click)
        self.value = number_box("Edges that score lower are cut.", 0, 1, 0.5, 0.01)
        self.value.valueChanged.connect(self.preview)
        self.counts = label(kind="muted", wrap=True)
        set_tip(self.counts, "Edges of the first graph that are cut, and new ones that are added.")
        self.apply = button("Apply", "Rewire with this threshold.", self._apply, "primary")
        self.reset = button("Reset", "End the preview.", lambda: display.set_filter(threshold=None))
        controls = row(label("Threshold"), self.value, self.apply, self.reset, grow=self.value)
        self.setLayout(column(self.counts, self.chart, controls, spacing=2))
        self.setSizePolicy(self.counts.sizePolicy())
        self.enable(self._steers, self.value, self.chart)
        self.enable(lambda: display.filter.threshold is not None, self.reset)
        self.enable_when_idle(lambda: display.filter.threshold is not None, self.apply)
        self.follow(display.filter_changed, self.bench.themed)

    def preview(self, threshold: float) -> None:
        threshold = round(min(max(threshold, 0), 1), 2)
        if self._steers() and threshold != self.state.display.filter.threshold:
            self.state.display.set_filter(threshold=threshold)

    def _steers(self) -> bool:
        """The threshold has no say in the poses' graph."""
        placed = self.state.graph.placed
        return placed is not None and placed.scored and placed.kind == "images"

    def _apply(self) -> None:
        self.state.graph.apply_threshold(self.value.value())

    def _on_drag(self) -> None:
        self.preview(self.line.value())

    def _on_click(self, event: Any) -> None:
        self.preview(self.chart.item.vb.mapSceneToView(event.scenePos()).x())

    def _count(self, placed: PlacedGraph) -> Series:
        if self._counts is None or self._counted != (id(placed.automatic), self.viewer.theme):
            self._counted = id(placed.automatic), self.viewer.theme
            scores = placed.automatic.score[: placed.first_count]
            self._counts = histogram("", scores, SCORE_BINS, "kept")
            self.chart.log_range(self._counts.y.max(), 1.08)
            self.chart.style_axes(self.colors, "", "")
            self.line.setPen(self.colors.text, width=2)
            self.line.setHoverPen(self.colors.warning, width=3)
        return self._counts

    def refresh(self) -> None:
        placed, shown = self.state.graph.placed, self.state.display.filtered
        previewed = self.state.display.filter.threshold
        threshold = self.state.graph.threshold if previewed is None else previewed
        if not self.line.moving:
            self.line.setValue(threshold)
        show_value(self.value, threshold)
        for item in self._curves:
            self.chart.item.removeItem(item)
        self._curves, text = [], "No scores yet"
        if placed and shown and placed.scored:
            counts = self._count(placed)
            split = round(threshold * len(counts.x))
            for role, side in (("removed", slice(split)), ("kept", slice(split, None))):
                if len(counts.x[side]):
                    series = Series(role, counts.x[side], counts.y[side], role, steps=True)
                    self._curves.append(curve(series, log_y=True, width=SCORE_BINS[1]))
                    self.chart.item.addItem(self._curves[-1])
            text = cuts_text(shown.counts, "Cut" if previewed is None else "Would cut")
            if placed.kind != "images":
                text = "The threshold steers the images' graph. Choose it under Edges."
        self.counts.setText(text)
        set_kind(self.counts, "muted" if previewed is None else "stale")
