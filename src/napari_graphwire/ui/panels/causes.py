"""The worst edges in groups, by cause, each with its action."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QGridLayout, QWidget

from napari_graphwire.review.causes import WORST, Cause, Group
from napari_graphwire.review.run_history import latest_change_text
from napari_graphwire.ui.panels.controls import STRETCH, button, column, label, row
from napari_graphwire.ui.workbench import Workbench


class CauseList(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state = bench, bench.inspection
        self._groups: list[Group] = []
        self.heading, self.change = label(kind="muted", wrap=True), label(kind="done", wrap=True)
        self.lines: list[tuple[Any, Any, Any]] = []
        grid = QGridLayout()
        grid.setColumnStretch(0, 1)
        grid.setSpacing(4)
        for index in range(len(Cause)):
            tip = "Light this group's particles, and show its worst edge."
            show = button("Show", tip, partial(self._show, index))
            act = button(
                "", "Decide on the whole group. It can be undone.", partial(self._act, index)
            )
            self.lines.append((label(wrap=True), show, act))
            for place, part in enumerate(self.lines[-1]):
                grid.addWidget(part, index, place)
        self.undo = button("Undo", "Take this decision back.", self._state.edits.undo)
        told = row(self.change, self.undo, grow=self.change)
        self.setLayout(column(self.heading, grid, told, STRETCH, margin=4))
        self._state.evidence.found.connect(self._refresh)
        self._state.graph.changed.connect(self._refresh)

    def showEvent(self, event: Any) -> None:
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        evidence, run = self._state.evidence, self._state.graph.run
        self._groups = evidence.groups() or []
        count = sum(len(group.rows) for group in self._groups)
        heading = f"The {count:,} worst edges that were cut, by cause" if count else "Sorting…"
        if evidence.groups() == []:
            heading = "No edge that was cut is left to decide on."
        if not evidence.is_offered:
            heading = f"After the Rewire step, the {WORST:,} worst edges are grouped by cause here."
        self.heading.setText(heading)
        for index, (text, show, act) in enumerate(self.lines):
            for part in (text, show, act):
                part.setVisible(index < len(self._groups))
            for group in self._groups[index : index + 1]:
                text.setText(f"{group.title}: {len(group.rows):,} edges. {group.text}")
                act.setText(group.action)
        is_redone = run is not None and run.decisions == self._state.edits.history.current
        later = latest_change_text(run) if run and is_redone and evidence.change else ""
        self.change.setText(f"{evidence.change} {later}".strip())
        self.undo.setVisible(bool(evidence.change))

    def _show(self, index: int) -> None:
        group, selection = self._groups[index], self._state.selection
        selection.select_lasso(group.particles)
        selection.select_edge(int(group.rows[0]))
        selection.focused.emit()
        self._bench.show_inspector()

    def _act(self, index: int) -> None:
        self._state.evidence.act_on(self._groups[index])
