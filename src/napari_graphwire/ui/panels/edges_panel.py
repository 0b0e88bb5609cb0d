"""The table of every edge that passes the filter, most suspicious first."""

from typing import Any, get_args

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableView

from napari_graphwire.review.captions import edge_cell
from napari_graphwire.review.colors import STATUS_COLORS
from napari_graphwire.review.filters import EdgeOrder
from napari_graphwire.review.placed_graph import GraphKind, graph_kinds
from napari_graphwire.ui.inspection import Inspection
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    Choice,
    button,
    column,
    fold,
    label,
    row,
    set_tip,
    show_value,
    slider,
)
from napari_graphwire.ui.panels.display import Display

COLUMNS: tuple[EdgeOrder, ...] = get_args(EdgeOrder)
_ROLES, _ROOT = Qt.ItemDataRole, QModelIndex()
_GRAPHS: dict[GraphKind, str] = {
    "images": "The images' graph",
    "poses": "The poses' graph",
    "disputed": "Disputed by the poses",
    "input": "Against the input's poses",
}


class EdgeModel(QAbstractTableModel):
    """Reads the edges of `rows` cell by cell, so millions cost no more than a few."""

    def __init__(self, state: Inspection) -> None:
        super().__init__()
        self._state, self.rows = state, np.empty(0, int)

    def reload(self) -> None:
        if np.array_equal(rows := self._state.display.listed(), self.rows) and len(rows):
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(COLUMNS) - 1))
        else:
            self.beginResetModel()
            self.rows = rows
            self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._state.display.sort(COLUMNS[column], order == Qt.SortOrder.DescendingOrder)
        self.reload()

    def rowCount(self, parent: Any = _ROOT) -> int:
        return len(self.rows)

    def columnCount(self, parent: Any = _ROOT) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Any, role: int = _ROLES.DisplayRole) -> Any:
        if role != _ROLES.DisplayRole or orientation != Qt.Orientation.Horizontal:
            return None
        is_length = COLUMNS[section] == "angle" and self._state.graph.of_points
        return "length" if is_length else COLUMNS[section]

    def data(self, index: Any, role: int = _ROLES.DisplayRole) -> Any:
        placed, shown, name = (
            self._state.graph.placed,
            self._state.display.filtered,
            COLUMNS[index.column()],
        )
        if placed is None or shown is None or (row := self.rows[index.row()]) >= len(shown.status):
            return None
        if role == _ROLES.DecorationRole and name == "status":
            return QColor(STATUS_COLORS[shown.status[row]])
        is_text = role == _ROLES.DisplayRole
        return edge_cell(placed, shown, row, name, self._state.graph.run) if is_text else None


class EdgeTable(QTableView):
    def __init__(self, state: Inspection) -> None:
        super().__init__()
        self._selection, self._following = state.selection, False
        self.edges = EdgeModel(state)
        self.setModel(self.edges)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setShowGrid(False)
        self.setTabKeyNavigation(False)
        self.setIconSize(QSize(6, 6))
        lines, header = self.verticalHeader(), self.horizontalHeader()
        assert lines is not None and header is not None
        lines.hide()
        lines.setDefaultSectionSize(2 * self.fontMetrics().height() + 4)
        lines.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        header.setStretchLastSection(True)
        for place, width in enumerate((58, 52, 56)):
            header.resizeSection(place, width)
        header.setHighlightSections(False)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setSortIndicator(COLUMNS.index("score"), Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        set_tip(
            self, "Click a heading to sort, and a line to see its edge. Double-click to inspect."
        )
        self.edges.modelReset.connect(self.follow_selection)

    def keyboardSearch(self, search: str | None) -> None:
        """Typing must not search millions of lines."""

    def currentChanged(self, current: Any, previous: Any) -> None:
        super().currentChanged(current, previous)
        if current.isValid() and not self._following:
            self._selection.select_edge(int(self.edges.rows[current.row()]))
            self._selection.focused.emit()

    def focusInEvent(self, event: Any) -> None:
        """Qt makes the first line current on focus, which is no choice of the user's."""
        self._following = True
        super().focusInEvent(event)
        self.follow_selection()

    def follow_selection(self) -> None:
        lines = np.flatnonzero(self.edges.rows == self._selection.row)
        self._following = True
        self.setCurrentIndex(self.edges.index(int(lines[0]), 0) if len(lines) else _ROOT)
        self._following = False


class EdgesPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        state = self.state
        self._listed: object = None
        self.graphs = Choice("The scorer's own graph, or what some poses make of it.")
        self.graphs.chosen.connect(state.graph.set_kind)
        self.display = Display(self.viewer)
        self.more = fold("Colours and filters", "Colour, place and filter the edges.", self.display)
        self.table = EdgeTable(state)
        self.table.doubleClicked.connect(lambda: self.scene.open("Inspector"))
        self.keep = button("Keep", "Keep this edge, whatever its score (K).", state.edits.keep)
        self.cut = button("Cut", "Cut this edge, whatever its score (X).", state.edits.cut)
        self.round = slider("Scrub through the rounds of the rewiring.", 0, 0, self._choose_round)
        self.round.setPageStep(1)
        self._round = label()
        top = row(self.graphs, self.more, grow=self.graphs)
        foot = row(self.keep, self.cut, self._round, self.round, grow=self.round, spacing=6)
        self.setLayout(column(top, self.display, self.table, foot, grow=self.table))
        self.enable(lambda: state.selection.row is not None, self.keep, self.cut)
        self.enable(lambda: self.graphs.count() > 1, self.graphs)
        self.enable(self.round.maximum, self.round)
        self.follow(state.display.filter_changed, state.selection.selected)

    def _choose_round(self, number: int) -> None:
        is_last = number == self.round.maximum()
        self.state.display.set_filter(round=None if is_last else number, threshold=None)

    def refresh(self) -> None:
        placed, run, display = self.state.graph.placed, self.state.graph.run, self.state.display
        if display.filtered is not self._listed:
            self._listed = display.filtered
            self.table.edges.reload()
        self.table.follow_selection()
        self.table.setColumnHidden(COLUMNS.index("angle"), not (placed and placed.has_lengths))
        kinds = graph_kinds(run) if run else []
        self.graphs.offer([(_GRAPHS[kind], kind) for kind in kinds], placed and placed.kind)
        rounds = placed.round_count if placed else 0
        number = rounds if display.filter.round is None else display.filter.round
        show_value(self.round, number, 0, rounds)
        padded = str(number).rjust(len(str(rounds)), "\N{FIGURE SPACE}")
        self._round.setText(f"Round {padded} of {rounds}")
