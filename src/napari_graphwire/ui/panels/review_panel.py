"""The Review panel, under the canvas: before and after, the threshold, the table and decisions."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QSignalBlocker, QSize, Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QPushButton, QSlider, QTabWidget

from napari_graphwire.ui import docks
from napari_graphwire.ui.panels.bars import ClassSwitch, JobBar, ViewSwitch
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import (
    STRETCH,
    Switch,
    button,
    column,
    holder,
    label,
    row,
    set_tip,
)
from napari_graphwire.ui.panels.display import Display
from napari_graphwire.ui.panels.region import Region
from napari_graphwire.ui.panels.table import EdgeTable
from napari_graphwire.ui.panels.threshold import Threshold


class ReviewPanel(Panel):
    TITLE = "Review"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        state = self.inspection
        self._shortcuts: list[QShortcut] = []
        self.views = ViewSwitch(self.bench)
        self.classes = ClassSwitch(self.session)
        self.stage = Switch(
            {
                "before": ("Before", "The first graph, coloured by what became of each edge."),
                "after": ("After", "The rewired graph."),
                "both": ("Both", "Kept, removed and added edges together."),
            }
        )
        self.stage.chosen.connect(self._choose_stage)
        self.round = QSlider(Qt.Orientation.Horizontal)
        self.round.setPageStep(1)
        set_tip(self.round, "Scrub through the rounds of the rewiring.")
        self.round.valueChanged.connect(self._choose_round)
        self._round_label = label()
        self.threshold, self.table = Threshold(self.bench), EdgeTable(state)
        self.display, self.region = Display(state), Region(self.bench)
        self.tabs = QTabWidget()
        self.tabs.addTab(self._edge_page(), "Edges")
        self.tabs.addTab(self.display, "Display")
        self.tabs.addTab(self.region, "Region and export")
        self.tabs.currentChanged.connect(self._choose_tool)
        tip = "Redo the stale steps, so that the images and the map follow your changes."
        self.update_results = button("Update results", tip, self.session.update, "primary")
        self.progress = JobBar(self.session)
        switches = self.views, self.classes, self.stage
        top = row(*switches, self._round_label, self.round, grow=self.round, spacing=12)
        top.addWidget(self.update_results)
        top.addWidget(self.progress)
        self.progress.setFixedWidth(190)
        self.setLayout(column(top, self.tabs, grow=self.tabs, margin=4))
        self._bind("Escape", state.clear_selection)
        self._bind("E", state.toggle_excluded)
        for signal in (
            state.filter_changed,
            state.selected,
            self.session.changed,
            self.bench.scene.view_changed,
        ):
            signal.connect(self._refresh)
        self._choose_tool()
        self._refresh()

    def sizeHint(self) -> QSize:
        return QSize(700, docks.BOTTOM_HEIGHT)

    def minimumSizeHint(self) -> QSize:
        return QSize(640, 220)

    def _edge_page(self) -> Any:
        state = self.inspection
        self.previous = self._action("▲", "P", "Go to the previous edge", lambda: self._step(-1))
        self.next = self._action("▼", "N", "Go to the next edge", lambda: self._step(1))
        self.keep = self._action("Keep", "K", "Keep this edge, whatever its score", state.keep)
        self.cut = self._action("Cut", "X", "Cut this edge, whatever its score", state.cut)
        self.undo = self._action("Undo", "Ctrl+Z", "Take back the last decision", state.undo)
        self.redo = self._action("Redo", "Ctrl+Shift+Z", "Make that decision again", state.redo)
        self.table.clicked.connect(self._inspect)
        buttons = row(self.previous, self.next, self.keep, self.cut, STRETCH, self.undo, self.redo)
        page = row(
            self.threshold, column(self.table, buttons, grow=self.table, spacing=2), spacing=12
        )
        page.setStretch(0, 4)
        page.setStretch(1, 5)
        page.setContentsMargins(2, 4, 0, 0)
        return holder(page)

    def _action(self, text: str, keys: str, tip: str, action: Callable[[], None]) -> QPushButton:
        self._bind(keys, action)
        native = QKeySequence(keys).toString(QKeySequence.SequenceFormat.NativeText)
        return button(text, f"{tip} ({native}).", action)

    def _bind(self, keys: str, action: Callable[[], None]) -> None:
        shortcut = QShortcut(QKeySequence(keys), self)
        shortcut.activated.connect(action)
        self._shortcuts.append(shortcut)

    def _step(self, lines: int) -> None:
        self.table.step(lines)
        self._inspect()

    def _inspect(self) -> None:
        self.bench.show_inspector()

    def _choose_stage(self, stage: str) -> None:
        self.inspection.set_filter(stage=stage)
        self.bench.scene.show_graph()

    def _choose_round(self, number: int) -> None:
        last = number == self.round.maximum()
        self.inspection.set_filter(round=None if last else number, threshold=None)

    def _choose_tool(self) -> None:
        self.inspection.picks_regions = self.tabs.currentWidget() is self.region

    def _refresh(self) -> None:
        state, data = self.inspection, self.session.particles
        rounds = state.placed.round_count if state.placed else 0
        number = rounds if state.filter.round is None else state.filter.round
        self.stage.set_value(state.filter.stage)
        with QSignalBlocker(self.round):
            self.round.setRange(0, rounds)
            self.round.setValue(number)
        self.round.setEnabled(rounds > 0)
        padded = str(number).rjust(len(str(rounds)), "\N{FIGURE SPACE}")
        self._round_label.setText(f"Round {padded}/{rounds}")
        for control in (self.keep, self.cut):
            control.setEnabled(state.row is not None)
        self.tabs.setTabVisible(self.tabs.indexOf(self.region), not state.of_points)
        self.undo.setEnabled(state.history.can_undo)
        self.redo.setEnabled(state.history.can_redo)
        stale = bool(data and data.stale) and not state.of_points
        self.update_results.setVisible(stale and self.session.job is None)
        # Outside our views the keys belong to napari's own tools.
        for shortcut in self._shortcuts:
            shortcut.setEnabled(self.bench.scene.in_front and state.placed is not None)
