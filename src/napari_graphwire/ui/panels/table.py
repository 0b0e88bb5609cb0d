"""The table of every edge that passes the filter, most suspicious first."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_graphwire.pipeline.reasons import REASON_TEXTS
from napari_graphwire.review.captions import unplaced_end
from napari_graphwire.review.colors import STATUS_COLORS
from napari_graphwire.review.placed_graph import STATUS_NAMES
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.panels.controls import set_tip

COLUMNS = ("source", "target", "score", "angle", "status", "reason")
_SCORE = COLUMNS.index("score")
_ROLES = Qt.ItemDataRole
_ROOT = QModelIndex()
_LEFT = int(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)


class EdgeModel(QAbstractTableModel):
    """Reads the inspection's arrays cell by cell, so millions of edges cost no more than a few.

    Attributes:
        rows: The edge on each line.
    """

    def __init__(self, inspection: Inspection) -> None:
        super().__init__()
        self._state = inspection
        self._column, self._descending = _SCORE, False
        self._order = self.rows = np.empty(0, int)
        self._sorted: object = None

    def reload(self) -> None:
        placed, filtered = self._state.graph.placed, self._state.display.filtered
        rows = np.empty(0, int)
        if placed is not None and filtered is not None:
            # Lines stay put when an edge is decided, so that the user keeps their place.
            if self._sorted is not placed.automatic:
                self._order, self._sorted = self._ordered(), placed.automatic
            rows = self._order[filtered.passing[self._order]]
        if np.array_equal(rows, self.rows) and len(rows):
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(COLUMNS) - 1))
        else:
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()

    def _ordered(self) -> np.ndarray:
        assert self._state.graph.placed is not None
        order, sign = self._state.graph.placed.suspects, -1 if self._descending else 1
        if self._column == _SCORE:
            return order[::sign]
        return order[np.argsort(sign * self._values(self._column)[order], kind="stable")]

    def _values(self, column: int) -> np.ndarray:
        placed, filtered = self._state.graph.placed, self._state.display.filtered
        assert placed is not None and filtered is not None
        graph = placed.graph
        return (
            graph.source,
            graph.target,
            placed.automatic.score,
            placed.lengths,
            filtered.status,
            filtered.reasons,
        )[column]

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._column, self._descending = column, order == Qt.SortOrder.DescendingOrder
        self._sorted = None
        self.reload()

    def rowCount(self, parent: Any = _ROOT) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = _ROOT) -> int:
        return len(COLUMNS)

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = _ROLES.DisplayRole
    ) -> Any:
        if role != _ROLES.DisplayRole or orientation != Qt.Orientation.Horizontal:
            return None
        return (
            "length"
            if COLUMNS[section] == "angle" and self._state.view.of_points
            else COLUMNS[section]
        )

    def data(self, index: Any, role: int = _ROLES.DisplayRole) -> Any:
        placed = self._state.graph.placed
        if role == _ROLES.TextAlignmentRole:
            words = COLUMNS[index.column()] in ("status", "reason")
            return _LEFT if words else Qt.AlignmentFlag.AlignCenter
        if placed is None or role not in (_ROLES.DisplayRole, _ROLES.DecorationRole):
            return None
        row, name = self.rows[index.row()], COLUMNS[index.column()]
        value = self._values(index.column())[row]
        if role == _ROLES.DecorationRole:
            return QColor(STATUS_COLORS[value]) if name == "status" else None
        if name in ("status", "reason"):
            return (STATUS_NAMES if name == "status" else REASON_TEXTS)[value]
        if name == "angle" and not placed.has_lengths:
            return ""
        if np.isnan(value):
            has_no_view = name == "angle" and placed.on_sphere
            return unplaced_end(placed, row, self._state.graph.run)[1] if has_no_view else ""
        length = "{:.1f}°" if placed.on_sphere else "{:.3g}"
        return {"score": "{:.3f}", "angle": length}.get(name, "{}").format(value)


class EdgeTable(QTableView):
    def __init__(self, inspection: Inspection) -> None:
        super().__init__()
        self._state = inspection
        self._following = False
        self.edges = EdgeModel(inspection)
        self.setModel(self.edges)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setIconSize(QSize(8, 8))
        lines, header = self.verticalHeader(), self.horizontalHeader()
        assert lines is not None and header is not None
        lines.hide()
        lines.setMinimumSectionSize(16)
        lines.setDefaultSectionSize(self.fontMetrics().height() + 5)
        lines.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.setMinimumSectionSize(30)
        header.setStretchLastSection(True)
        for column, width in enumerate((72, 72, 72, 72, 100)):
            header.resizeSection(column, width)
        header.setHighlightSections(False)
        header.setSortIndicator(_SCORE, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        set_tip(self, "Click a heading to sort, and a line to see its edge.")
        self.edges.modelReset.connect(self._follow)
        inspection.display.filter_changed.connect(self.edges.reload)
        inspection.selection.selected.connect(self._follow)
        inspection.graph.changed.connect(self._show_columns)
        self._show_columns()

    def _show_columns(self) -> None:
        placed = self._state.graph.placed
        self.setColumnHidden(COLUMNS.index("angle"), not (placed and placed.has_lengths))

    def step(self, lines: int) -> None:
        """Select the next edge, or the previous one for -1."""
        if len(self.edges.rows):
            line = min(max(self.currentIndex().row() + lines, 0), len(self.edges.rows) - 1)
            self.setCurrentIndex(self.edges.index(line, 0))

    def keyboardSearch(self, search: str | None) -> None:
        """Typing must not search millions of lines."""

    def currentChanged(self, current: Any, previous: Any) -> None:
        super().currentChanged(current, previous)
        if current.isValid() and not self._following:
            self._state.selection.select_edge(int(self.edges.rows[current.row()]))
            self._state.selection.focused.emit()

    def focusInEvent(self, event: Any) -> None:
        """Qt makes the first line current on focus, which is no choice of the user's."""
        self._following = True
        super().focusInEvent(event)
        self._following = False
        self._follow()

    def _follow(self) -> None:
        row = self._state.selection.row
        lines = np.empty(0, int) if row is None else np.flatnonzero(self.edges.rows == row)
        self._following = True
        self.setCurrentIndex(self.edges.index(int(lines[0]), 0) if len(lines) else _ROOT)
        self._following = False
