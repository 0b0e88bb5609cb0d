"""The table of micrographs, and a plot of any column with its cut-offs."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSignalBlocker, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableView

from napari_graphwire.micrographs.columns import COLUMNS, column_title, figure_text
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.micrograph_table import (
    micrograph_table,
    minutes_in,
    table_text,
)
from napari_graphwire.review.colors import COLORS
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, Choice, button, column, label, row, set_tip
from napari_graphwire.ui.panels.cutoff_chart import CutoffChart

_FIRST = "number", "defocus", "fit", "picks", "trusted"  # They show without scrolling.
_TIME = "time (min)"
_ROOT = QModelIndex()


class _Micrographs(QAbstractTableModel):
    """Rows are in the order that the user has asked for."""

    def __init__(self) -> None:
        super().__init__()
        self._whole = self.table = pd.DataFrame({"number": []})
        self.colors: list[str] = []
        self._order = "number", True

    def show(self, table: pd.DataFrame, colors: list[str]) -> None:
        self.beginResetModel()
        names = [
            name for name in dict.fromkeys([*_FIRST, *COLUMNS, *table]) if table[name].notna().any()
        ]
        by, rises = self._order if self._order[0] in names else ("number", True)
        self.table, self.colors = (
            table[names].sort_values(by, ascending=rises, kind="stable"),
            colors,
        )
        self._whole, self._cells = table, self.table.to_numpy()
        self.endResetModel()

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if len(self.table):
            self._order = self.table.columns[column], order == Qt.SortOrder.AscendingOrder
            self.show(self._whole, self.colors)

    def rowCount(self, parent: Any = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.table)

    def columnCount(self, parent: Any = _ROOT) -> int:
        return self.table.shape[1]

    def headerData(self, section: int, orientation: Any, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if (name := self.table.columns[section]) not in COLUMNS:
            return name.replace("number", "no.") if role == Qt.ItemDataRole.DisplayRole else None
        texts = {
            Qt.ItemDataRole.DisplayRole: column_title(name).replace(" (", "\n("),
            Qt.ItemDataRole.ToolTipRole: COLUMNS[name].meaning,
        }
        return texts.get(Qt.ItemDataRole(role))

    def data(self, index: Any, role: int = 0) -> Any:
        name, cells = self.table.columns[index.column()], self._cells[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            value = cells[index.column()]
            if name in COLUMNS:
                return figure_text(name, value)
            return "" if pd.isna(value) else str(value)
        if role == Qt.ItemDataRole.ToolTipRole:
            own = self.table.iloc[index.row()]
            return f"<qt>{escape(own['name'])}<br>{escape(own['flag'])}</qt>"
        is_marked = (
            role == Qt.ItemDataRole.ForegroundRole and self.colors[cells[0]] != COLORS["kept"]
        )
        return QColor(self.colors[cells[0]]) if is_marked else None


class TablePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._picks = state = self.state.micrographs
        self._listed: Picking | None = None
        self.model, self.table = _Micrographs(), QTableView()
        self._set_up_table()
        self.note, self.chart = label(wrap=True), CutoffChart()
        self.chart.setFixedHeight(140)
        set_tip(
            self.chart, "Drag a dashed line past some points to exclude them, and later ones too."
        )
        self.chart.picked.connect(state.go_to)
        self.chart.dragged.connect(self._cut_off)
        self.upright, self.across = (
            Choice("The column to plot and cut off by."),
            Choice("What it is plotted against."),
        )
        for choice in (self.upright, self.across):
            choice.chosen.connect(self.request)
        self.undo = button("Undo", "Take back the last change (Ctrl+Z).", state.undo)
        self.sphere = button(
            "Views", "Show this micrograph's particles on the sphere.", state.light_up
        )
        axes = row(self.upright, label("by"), self.across, STRETCH, self.undo)
        told = row(self.note, self.sphere, grow=self.note)
        self.setLayout(column(self.table, told, axes, self.chart, grow=self.table))
        self.enable(lambda: self.session.picks and self.session.picks.can_undo, self.undo)
        self.offer(lambda: self.session.run and self.session.run.orientation, self.sphere)
        self.follow(state.changed, self.bench.themed)

    def _set_up_table(self) -> None:
        table = self.table
        table.setModel(self.model)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        table.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        table.setShowGrid(False)
        table.setMinimumHeight(110)
        table.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        table.setSortingEnabled(True)
        across, down, selection = (
            table.horizontalHeader(),
            table.verticalHeader(),
            table.selectionModel(),
        )
        assert across is not None and down is not None and selection is not None
        across.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        across.setResizeContentsPrecision(0)
        across.setHighlightSections(False)
        across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        across.sortIndicatorChanged.connect(lambda *_: self.scheduler.later(self.request))
        down.setMinimumSectionSize(16)
        down.setDefaultSectionSize(19)
        down.hide()
        selection.currentRowChanged.connect(self._choose)

    def _choose(self, index: Any) -> None:
        if index.isValid():
            self._picks.go_to(int(self.model.table["number"].iloc[index.row()]))

    def _cut_off(self, above: bool, value: float | None) -> None:
        name = self.upright.value
        self._picks.cut_off(name, above, value and max(round(value, COLUMNS[name].digits), 0))

    def refresh(self) -> None:
        picking, index = self._picks.picking, self._picks.index
        if picking is None:
            return
        if picking is not self._listed:
            self._listed, table = picking, micrograph_table(picking)
            roles = np.where(
                table["state"] != "used",
                "neutral",
                np.where(table["flag"] != "", "removed", "kept"),
            )
            self.model.show(table, [COLORS[role] for role in roles])
        at = self.model.index(self.model.table["number"].tolist().index(index), 0)
        if self.table.currentIndex().row() != at.row():
            with QSignalBlocker(self._picks):
                self.table.selectRow(at.row())
        self.note.setText(table_text(picking, index))
        self._plot(picking, index)

    def _plot(self, picking: Picking, index: int) -> None:
        figures = {k: values for k, values in picking.figures.items() if np.isfinite(values).any()}
        names = [(column_title(name), name) for name in figures]
        self.upright.offer(names, self.upright.value or next(iter(figures), None))
        self.across.offer([(_TIME, _TIME), *names], self.across.value or _TIME)
        y = figures.get(self.upright.value, np.full(picking.count, np.nan))
        x = figures.get(self.across.value, minutes_in(picking))
        cutoffs = {
            c.above: c.value for c in picking.decisions.in_force if c.column == self.upright.value
        }
        self.chart.style_axes(self.colors, "", "")
        self.chart.show_points(x, y, self.model.colors, index, cutoffs)
