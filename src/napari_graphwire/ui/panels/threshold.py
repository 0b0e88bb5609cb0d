"""The score histogram, with a threshold to drag."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QWidget

from napari_graphwire.review.captions import cuts_text
from napari_graphwire.review.plots import SCORE_BINS, Series, histogram
from napari_graphwire.ui.panels.charts import Chart, curve
from napari_graphwire.ui.panels.controls import (
    button,
    column,
    label,
    number_box,
    row,
    set_kind,
    set_tip,
)
from napari_graphwire.ui.theme import palette_of
from napari_graphwire.ui.workbench import Workbench


class Threshold(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.inspection
        self._counts: Series | None = None
        self._curves: list[Any] = []
        self.chart = Chart()
        self.chart.setMinimumSize(200, 80)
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
        self.counts = label(kind="muted")
        self.counts.setMinimumWidth(1)
        set_tip(self.counts, "Edges of the first graph that are cut, and new ones that are added.")
        self.apply = button("Apply", "Rewire with this threshold.", self._apply, "primary")
        self.reset = button(
            "Reset", "End the preview.", lambda: self._state.display.set_filter(threshold=None)
        )
        controls = row(label("Threshold"), self.value, self.apply, self.reset, grow=self.value)
        self.setLayout(column(self.counts, self.chart, controls, grow=self.chart, spacing=2))
        self._state.graph.changed.connect(self._count)
        self._state.display.filter_changed.connect(self._refresh)
        bench.session.changed.connect(self._enable)
        bench.themed.connect(self._restyle)
        self._restyle()
        self._count()
        self._refresh()

    def preview(self, threshold: float) -> None:
        threshold = round(min(max(threshold, 0), 1), 2)
        if self._counts is not None and threshold != self._state.display.filter.threshold:
            is_first = self._state.display.filter.threshold is None
            self._state.display.set_filter(threshold=threshold)
            if is_first and self._state.graph.run is not None:
                self._bench.show_panel("Rewiring")

    def _apply(self) -> None:
        self._state.edits.apply_threshold(self._state.display.filter.threshold)

    def _on_drag(self) -> None:
        self.preview(self.line.value())

    def _on_click(self, event: Any) -> None:
        self.preview(self.chart.item.vb.mapSceneToView(event.scenePos()).x())

    def _restyle(self) -> None:
        palette = palette_of(self._bench.viewer.theme)
        self.chart.style_axes(palette, "", "")
        self.line.setPen(palette.text, width=2)
        self.line.setHoverPen(palette.warning, width=3)

    def _count(self) -> None:
        placed = self._state.graph.placed
        self._counts = None
        if placed is not None and placed.scored:
            self._counts = histogram(
                "", placed.automatic.score[: placed.first_count], SCORE_BINS, "kept"
            )
            self.chart.log_range(self._counts.y.max(), 1.08)

    def _refresh(self) -> None:
        state, counts = self._state, self._counts
        previewing = state.display.filter.threshold is not None
        threshold = (
            state.graph.threshold
            if state.display.filter.threshold is None
            else state.display.filter.threshold
        )
        self.line.setVisible(counts is not None)
        if not self.line.moving:
            self.line.setValue(threshold)
        with QSignalBlocker(self.value):
            self.value.setValue(threshold)
        for item in self._curves:
            self.chart.item.removeItem(item)
        self._curves, text = [], "No scores yet"
        if counts is not None and state.graph.placed and state.display.filtered:
            split = round(threshold * len(counts.x))
            for role, side in (("removed", slice(split)), ("kept", slice(split, None))):
                if len(counts.x[side]):
                    series = Series(role, counts.x[side], counts.y[side], role, steps=True)
                    self._curves.append(curve(series, log_y=True, width=SCORE_BINS[1]))
                    self.chart.item.addItem(self._curves[-1])
            text = cuts_text(state.display.filtered.counts, "Would cut" if previewing else "Cut")
            if state.graph.placed.kind != "images":
                text = "The threshold steers the images' graph. Switch to it, above."
        self.counts.setText(text)
        set_kind(self.counts, "stale" if previewing else "muted")
        self._enable()

    def _enable(self) -> None:
        previewing = self._state.display.filter.threshold is not None
        # The threshold has no say in the poses' graph.
        placed = self._state.graph.placed
        steers = self._counts is not None and placed is not None and placed.kind == "images"
        self.value.setEnabled(steers)
        self.chart.setEnabled(steers)
        self.apply.setEnabled(previewing and self._bench.session.job is None)
        self.reset.setEnabled(previewing)
