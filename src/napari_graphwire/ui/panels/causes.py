"""The worst edges in groups, by cause, each with its action."""

from functools import partial
from typing import Any

from napari_graphwire.review.causes import WORST, Cause, Group
from napari_graphwire.review.run_history import latest_change_text
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.controls import STRETCH, button, column, holder, label, row, rule


class CauseList(Panel):
    """`lines` has a text and two buttons for each group."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._groups: list[Group] = []
        self.heading, self.change = label(kind="title", wrap=True), label(kind="done", wrap=True)
        self.lines: list[tuple[Any, Any, Any]] = []
        listing = column(self.change, rule(), self.heading, spacing=6)
        for index in range(len(Cause)):
            tip = "Light this group's particles, and show its worst edge."
            text, show = label(wrap=True), button("Show", tip, partial(self._show, index))
            act = button(
                "", "Decide on the whole group. It can be undone.", partial(self._act, index)
            )
            self.lines.append((text, show, act))
            listing.addWidget(line := holder(column(text, row(show, act, STRETCH), spacing=2)))
            self.offer(partial(self._has_group, index), line)
        listing.addStretch(1)
        self.setLayout(listing)
        self.offer(self.change.text, self.change)
        self.follow(self.state.evidence.found, self.state.graph.changed)

    def refresh(self) -> None:
        evidence, run = self.state.evidence, self.state.graph.run
        groups = evidence.groups()
        self._groups, count = groups or [], sum(len(group.rows) for group in groups or [])
        heading = f"The {count:,} worst edges that were cut, by cause" if count else "Sorting…"
        if groups == []:
            heading = "No edge that was cut is left to decide on."
        if not evidence.is_offered:
            heading = f"After the Rewire step, the {WORST:,} worst edges are grouped by cause here."
        self.heading.setText(heading * (run is not None))
        for (text, _, act), group in zip(self.lines, self._groups, strict=False):
            text.setText(f"{group.title}: {len(group.rows):,} edges. {group.text}")
            act.setText(group.action)
        is_redone = run is not None and run.decisions == self.state.edits.history.current
        later = latest_change_text(run) if run and is_redone and evidence.change else ""
        self.change.setText(f"{evidence.change} {later}".strip())

    def _has_group(self, index: int) -> bool:
        return index < len(self._groups)

    def _show(self, index: int) -> None:
        group, selection = self._groups[index], self.state.selection
        selection.select_lasso(group.particles)
        selection.select_edge(int(group.rows[0]))
        selection.focused.emit()

    def _act(self, index: int) -> None:
        self.state.evidence.act_on(self._groups[index])
