"""Draws the numbers of a `Plot` with pyqtgraph, in napari's theme."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QWheelEvent

from napari_graphwire.review.colors import COLORS, VIRIDIS, ramp
from napari_graphwire.review.plots import Plot, Series
from napari_graphwire.ui.theme import Palette

_CLICK_SHARE = 0.012  # of a chart's width; a shorter drag is a click


class Chart(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self.item = self.getPlotItem()
        self.item.setMouseEnabled(False, False)
        self.item.hideButtons()
        self.item.setContentsMargins(0, 4, 12, 0)
        self.setFrameShape(self.Shape.NoFrame)
        self.setStyleSheet("padding: 0px;")

    def sizeHint(self) -> QSize:
        return QSize(200, 80)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Leave the wheel to the panel's scroll bar."""
        event.ignore()

    def style_axes(self, palette: Palette, x_label: str, y_label: str) -> None:
        self.setBackground(palette.background)
        for side, text in (("bottom", x_label), ("left", y_label)):
            axis = self.item.getAxis(side)
            axis.setPen(palette.line)
            axis.setTextPen(palette.muted)
            axis.setStyle(maxTickLevel=1, maxTextLevel=1, tickLength=3)
            axis.setTickDensity(0.8)
            axis.enableAutoSIPrefix(False)
            axis.setLabel(text or None, color=palette.muted)

    def draw(self, plot: Plot, palette: Palette, compact: bool = False) -> None:
        """A `compact` one does without the label of x."""
        self.item.clear()
        self.style_axes(palette, plot.x_label * (not compact), plot.y_label)
        self.item.getAxis("left").setWidth(56)
        self.item.getAxis("bottom").setTicks([list(plot.ticks)] if plot.ticks else None)
        self.item.getAxis("left").setTicks([list(plot.y_ticks)] if plot.y_ticks else None)
        if plot.grid is not None:
            self._draw_grid(plot.shades)
            return
        if len(plot.series) > 1:
            legend = self.item.addLegend(colCount=len(plot.series), verSpacing=-8, offset=(-1, 1))
            legend.setLabelTextColor(palette.text)
            legend.sampleType = _Swatch
        for series in plot.series:
            self.item.addItem(curve(series, plot.log_y))
            if series.dots:
                self.item.addItem(
                    pg.ScatterPlotItem(series.x, series.y, pen=None, brush=COLORS[series.role])
                )
        if plot.level is not None:
            pen = pg.mkPen(palette.muted, style=Qt.PenStyle.DashLine)
            self.item.addItem(pg.InfiniteLine(plot.level, angle=0, pen=pen))
        heights = np.concatenate([[0.0], *(series.y for series in plot.series)])
        top = float(np.nanmax(heights)) or 1.0
        headroom = 1.32 if len(plot.series) > 1 else 1.05
        if plot.log_y:
            self.log_range(top, headroom)
        else:
            self.item.setYRange(float(np.nanmin(heights)), top * headroom, padding=0)

    def log_range(self, top: float, headroom: float) -> None:
        """A count axis that is logarithmic above 1 and still has a 0."""
        marks = [10**power for power in range(1, int(np.log10(max(top, 1))) + 1)]
        ticks = [(np.log10(1 + n), f"{n // 1000}k" if n >= 1000 else str(n)) for n in (0, *marks)]
        self.item.getAxis("left").setTicks([ticks])
        self.item.setYRange(0, np.log10(1 + top) * headroom, padding=0)

    def _draw_grid(self, shades: np.ndarray) -> None:
        colors = ramp(shades, VIRIDIS)
        image = pg.ImageItem((255 * colors).astype(np.uint8), axisOrder="row-major")
        image.setRect(QRectF(-180, 0, 360, 180))
        self.item.addItem(image)
        self.item.invertY(True)
        self.item.setRange(xRange=(-204, 200), yRange=(-8, 180), padding=0)
        for side, marks in (("bottom", range(-180, 181, 90)), ("left", range(0, 181, 45))):
            self.item.getAxis(side).setTicks([[(mark, str(mark)) for mark in marks]])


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


class _Swatch(pg.ItemSample):
    """A short, bold line in the legend."""

    def paint(self, painter: QPainter, *_: object) -> None:
        painter.setPen(pg.mkPen(self.item.opts["pen"]))
        for y in (10, 11, 12):
            painter.drawLine(2, y, 20, y)


def curve(series: Series, log_y: bool = False, width: float = 1) -> pg.PlotCurveItem:
    """A line, or a filled histogram. `width` is that of a lone bin."""
    color = QColor(COLORS[series.role])
    y = np.log10(1 + series.y) if log_y else series.y.astype(float)
    style = Qt.PenStyle.DashLine if series.role == "removed" else Qt.PenStyle.SolidLine
    pen = pg.mkPen(color, width=1.5, style=style)
    options = {"name": series.name, "pen": pen, "antialias": True}
    if not series.steps:
        return pg.PlotCurveItem(series.x, y, connect="finite", **options)
    half = (series.x[1] - series.x[0]) / 2 if len(series.x) > 1 else width / 2
    color.setAlpha(70)
    borders = np.append(series.x - half, series.x[-1] + half)
    return pg.PlotCurveItem(borders, y, stepMode="center", fillLevel=0, brush=color, **options)
