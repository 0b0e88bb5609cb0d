"""A scatter plot of micrographs, with two lines that can be dragged in to cut some off."""

from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

from napari_graphwire.review.colors import COLORS
from napari_graphwire.ui.panels.charts import Chart

_MARGIN = 0.14  # of the values' range; a line that cuts nothing off waits so far beyond them


class CutoffChart(Chart):
    picked = Signal(int)
    dragged = Signal(bool, object)
    """Whether it was the upper line, and its value. That is None once it lies beyond all points."""

    def __init__(self) -> None:
        super().__init__()
        self._span = 0.0, 1.0
        self.points = pg.ScatterPlotItem(size=7)
        self.points.sigClicked.connect(lambda _, spots, *rest: self.picked.emit(spots[0].data()))
        self.item.addItem(self.points)
        self.lines: dict[bool, Any] = {}
        for above in (True, False):
            hover = pg.mkPen(COLORS["removed"], width=3)
            line = self.lines[above] = pg.InfiniteLine(angle=0, movable=True, hoverPen=hover)
            line.setCursor(Qt.CursorShape.SizeVerCursor)
            line.sigPositionChangeFinished.connect(partial(self._announce, above))
            self.item.addItem(line, ignoreBounds=True)

    def show_points(
        self,
        x: np.ndarray,
        y: np.ndarray,
        colors: list[str],
        current: int,
        cutoffs: dict[bool, float],
    ) -> None:
        """(count,) places, of which those that are not finite are left out."""
        rows = np.flatnonzero(np.isfinite(x + y))
        rings = [pg.mkPen("w", width=2) if row == current else pg.mkPen(None) for row in rows]
        brushes = {color: pg.mkBrush(color) for color in set(colors)}
        filled = [brushes[colors[row]] for row in rows]
        self.points.setData(x[rows], y[rows], data=rows.tolist(), pen=rings, brush=filled)
        self._span = (y[rows].min(), y[rows].max()) if len(rows) else (0.0, 1.0)
        low, high = min([self._span[0], *cutoffs.values()]), max([self._span[1], *cutoffs.values()])
        margin = _MARGIN * (high - low or 1)
        self.item.setYRange(low - 1.6 * margin, high + 1.6 * margin, padding=0)
        for above, line in self.lines.items():
            style = Qt.PenStyle.SolidLine if above in cutoffs else Qt.PenStyle.DashLine
            line.setPen(pg.mkPen(COLORS["removed"], width=1.5, style=style))
            if not line.moving:
                line.setValue(cutoffs.get(above, high + margin if above else low - margin))

    def _announce(self, above: bool, line: Any) -> None:
        value, (low, high) = float(line.value()), self._span
        is_beyond = value > high if above else value < low
        self.dragged.emit(above, None if is_beyond else value)
