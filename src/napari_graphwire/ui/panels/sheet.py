"""Draws the inspector's page: framed pictures with captions, and a small graph."""

from typing import Any

from qtpy.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

from napari_graphwire.review.edge_page import CAPTION_HEIGHT, FRAME, Page
from napari_graphwire.ui.panels.tiles import qt_picture


class Sheet(QWidget):
    clicked = Signal(int)
    """With the edge of the tile."""
    double_clicked = Signal()
    resized = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.page = Page()

    def draw(self, page: Page) -> None:
        self.page = page
        self.update()

    def mousePressEvent(self, event: Any) -> None:
        for tile in self.page.tiles:
            if tile.row is not None and tile.holds(event.pos().x(), event.pos().y()):
                return self.clicked.emit(tile.row)
        return None

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.double_clicked.emit()

    def resizeEvent(self, event: Any) -> None:
        self.resized.emit()

    def paintEvent(self, event: Any) -> None:
        page, pen = self.page, QPainter(self)
        font = pen.font()
        font.setPointSize(8)
        pen.setFont(font)
        for x, y, text in page.texts:
            area = QRectF(
                x - self.width(), y - CAPTION_HEIGHT / 2, 2 * self.width(), CAPTION_HEIGHT
            )
            pen.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
        for tile in page.tiles:
            pen.fillRect(tile.left, tile.top, tile.size, tile.size, QColor(tile.frame))
            picture = qt_picture(tile.grey, tile.size - 2 * FRAME)
            pen.drawPixmap(tile.left + FRAME, tile.top + FRAME, picture)
        pen.setRenderHint(QPainter.RenderHint.Antialiasing)
        for ends, color in zip(
            page.lines.reshape(-1, 4).tolist(), page.line_colors.tolist(), strict=True
        ):
            pen.setPen(QColor.fromRgbF(*color))
            pen.drawLine(QLineF(*ends))
        pen.setPen(Qt.PenStyle.NoPen)
        for dot, color, size in zip(
            page.dots.tolist(), page.dot_colors.tolist(), page.dot_sizes.tolist(), strict=True
        ):
            pen.setBrush(QColor.fromRgbF(*color))
            pen.drawEllipse(QPointF(*dot), size / 2, size / 2)
        pen.end()
