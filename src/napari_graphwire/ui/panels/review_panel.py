"""The Review panel, under the canvas: before and after, the threshold, the table and decisions."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeVar

from qtpy.QtCore import QSignalBlocker, QSize, Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QPushButton, QSlider, QTabWidget, QWidget

from napari_graphwire.review.placed_graph import graph_kinds
from napari_graphwire.ui import docks
from napari_graphwire.ui.panels.bars import ClassSwitch, JobBar, ViewSwitch
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.causes import CauseList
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
from napari_graphwire.ui.panels.view_chart import ViewMap

Page = TypeVar("Page", bound=QWidget)
_BAR_HEIGHT = 34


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
                "worst": ("Worst", "The density of views, and only the worst edges that were cut."),
                "before": ("Before", "The first graph, coloured by what became of each edge."),
                "after": ("After", "The rewired graph."),
                "both": ("Both", "Kept, removed and added edges together."),
            }
        )
        self.stage.chosen.connect(self._choose_stage)
        self.graphs = Switch(
            {
                "images": ("Images'", "The scorer's graph, with your decisions. It uses no map."),
                "poses": ("Poses'", "The graph that the refined poses imply."),
                "disputed": (
                    "Disputed",
                    "The edges of the images' graph that the poses judge otherwise.",
                ),
                "input": (
                    "Input",
                    "The edges of the images' graph that contradict the input's poses.",
                ),
            }
        )
        self.graphs.chosen.connect(state.graph.set_kind)
        self._graphs_label = label("Graph")
        self._graphs = holder(row(self._graphs_label, self.graphs, spacing=6))
        self.round = QSlider(Qt.Orientation.Horizontal)
        self.round.setPageStep(1)
        self.round.setFixedWidth(64)
        set_tip(self.round, "Scrub through the rounds of the rewiring.")
        self.round.valueChanged.connect(self._choose_round)
        self._round_label = label()
        set_tip(self._round_label, "The round of the rewiring after which the graph is shown.")
        self.table = EdgeTable(state)
        self._places = [0]
        self.tabs = QTabWidget()
        self.tabs.addTab(self._edge_page(), "Edges")
        self.tabs.currentChanged.connect(self._choose_tool)
        tip = "Redo the stale steps, so that the images and the map follow your changes."
        self.update_results = button("Update results", tip, self.session.update, "primary")
        self.progress = JobBar(self.session, with_time=False)
        self.progress.setFixedWidth(170)
        self.tabs.setCornerWidget(self._graphs)
        switches = self.views, self.classes, self.stage
        top = row(*switches, STRETCH, self.update_results, self.progress, spacing=10)
        self.setLayout(column(top, self.tabs, grow=self.tabs, margin=4))
        self._open = True
        self._bind("W", self._next_worst)
        self._bind("Escape", state.selection.clear)
        self._bind("E", state.edits.toggle_excluded)
        for signal in (
            state.display.filter_changed,
            state.selection.selected,
            self.session.changed,
            self.bench.scene.view_changed,
        ):
            signal.connect(self._refresh)
        self._choose_tool()
        self._refresh()

    # The other tabs come one at a time, once the panel is docked. All at once would stall a run.
    @cached_property
    def causes(self) -> CauseList:
        return self._with_tab(1, CauseList(self.bench), "Causes")

    @cached_property
    def threshold(self) -> Threshold:
        return self._with_tab(2, Threshold(self.bench), "Threshold")

    @cached_property
    def view_map(self) -> ViewMap:
        return self._with_tab(3, ViewMap(self.bench), "Views")

    @cached_property
    def display(self) -> Display:
        return self._with_tab(4, Display(self.inspection), "Display")

    @cached_property
    def region(self) -> Region:
        return self._with_tab(5, Region(self.bench), "Region and export")

    def _with_tab(self, place: int, page: Page, title: str) -> Page:
        self._places.append(place)
        self.tabs.insertTab(sorted(self._places).index(place), page, title)
        self._refresh()
        return page

    def settle(self) -> None:
        super().settle()
        pages = "causes", "threshold", "view_map", "display", "region"
        self.bench.scheduler.later(*(partial(getattr, self, name) for name in pages))

    def sizeHint(self) -> QSize:
        return QSize(700, docks.BOTTOM_HEIGHT if self._open else _BAR_HEIGHT)

    def minimumSizeHint(self) -> QSize:
        return QSize(620, 200 if self._open else _BAR_HEIGHT)

    def _fold(self) -> None:
        """Outside the views of a graph, only the bar of switches takes room."""
        if self._open == self.bench.scene.shows_graph:
            return
        self._open = not self._open
        for part in (self.tabs, self.stage):
            part.setVisible(self._open)
        self.setMaximumHeight(2**24 - 1 if self._open else _BAR_HEIGHT)
        self.updateGeometry()
        self.bench.scheduler.later(self._resize)

    def _resize(self) -> None:
        docks.set_height(self, self.sizeHint().height())
        self.bench.scheduler.later(partial(self.bench.scene.frame, turn=False))

    def _next_worst(self) -> None:
        self.inspection.selection.select_next_worst()
        self._inspect()

    def _edge_page(self) -> Any:
        state = self.inspection
        self.previous = self._action("▲", "P", "Go to the previous edge", lambda: self._step(-1))
        self.next = self._action("▼", "N", "Go to the next edge", lambda: self._step(1))
        self.keep = self._action(
            "Keep", "K", "Keep this edge, whatever its score", state.edits.keep
        )
        self.cut = self._action("Cut", "X", "Cut this edge, whatever its score", state.edits.cut)
        self.undo = self._action("Undo", "Ctrl+Z", "Take back the last decision", state.edits.undo)
        self.redo = self._action(
            "Redo", "Ctrl+Shift+Z", "Make that decision again", state.edits.redo
        )
        self.table.clicked.connect(self._inspect)
        tip = "Show the next of the edges that were cut, with its two particles side by side (W)."
        self.worst = button("Next worst", tip, self._next_worst, "primary")
        moves = self.worst, self.previous, self.next
        buttons = row(
            *moves,
            self.keep,
            self.cut,
            STRETCH,
            self._round_label,
            self.round,
            self.undo,
            self.redo,
        )
        page = column(self.table, buttons, grow=self.table, spacing=2)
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
        self.inspection.display.set_filter(stage=stage)
        self.bench.view.show_graph()

    def _choose_round(self, number: int) -> None:
        last = number == self.round.maximum()
        self.inspection.display.set_filter(round=None if last else number, threshold=None)

    def _choose_tool(self) -> None:
        self.inspection.selection.pick_regions(isinstance(self.tabs.currentWidget(), Region))

    def _refresh(self) -> None:
        state, data = self.inspection, self.session.particles
        rounds = state.graph.placed.round_count if state.graph.placed else 0
        number = rounds if state.display.filter.round is None else state.display.filter.round
        flat = state.view.of_points and state.display.filter.stage == "worst"
        self.stage.set_value("both" if flat else state.display.filter.stage)
        self.stage.buttons["worst"].setVisible(not state.view.of_points)
        self._fold()
        self.graphs.set_value(state.graph.placed.kind if state.graph.placed else None)
        kinds = graph_kinds(state.graph.run) if state.graph.run else []
        self._graphs.setVisible(self._open and len(kinds) > 1)
        self.graphs.buttons["input"].setVisible("input" in kinds)
        self._graphs_label.setVisible("input" not in kinds)  # The tabs need its room.
        with QSignalBlocker(self.round):
            self.round.setRange(0, rounds)
            self.round.setValue(number)
        self.round.setEnabled(rounds > 0)
        padded = str(number).rjust(len(str(rounds)), "\N{FIGURE SPACE}")
        self._round_label.setText(f"Round {padded} of {rounds}")
        for control in (self.keep, self.cut):
            control.setEnabled(state.selection.row is not None)
        has_views = state.graph.placed is None or state.graph.placed.has_lengths
        for index in range(self.tabs.count()):
            if isinstance(page := self.tabs.widget(index), ViewMap | Region | CauseList):
                is_useful = has_views or not isinstance(page, ViewMap)
                self.tabs.setTabVisible(index, is_useful and not state.view.of_points)
        self.undo.setEnabled(state.edits.history.can_undo)
        self.redo.setEnabled(state.edits.history.can_redo)
        stale = bool(data and data.stale) and not state.view.of_points
        self.update_results.setVisible(stale and self.session.job is None)
        # Outside our views the keys belong to napari's own tools.
        for shortcut in self._shortcuts:
            shortcut.setEnabled(self.bench.scene.in_front and state.graph.placed is not None)
