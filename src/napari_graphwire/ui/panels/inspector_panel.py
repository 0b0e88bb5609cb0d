"""The Inspector panel: the selected particle or edge, and the evidence about it."""

from typing import Any

import numpy as np

from napari_graphwire.review.captions import edge_caption, node_caption, triangles_caption
from napari_graphwire.review.edge_page import Composer
from napari_graphwire.review.triangles import edge_triangles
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
from napari_graphwire.ui.panels.sheet import Sheet

_HINT = "Click a point on the sphere to see its particle, or Shift-click an edge."
_FACTS_TIP = (
    "Trust is the probability that the pose is right. A score is the probability that an edge "
    "joins views within 15° of each other."
)
_KINDS = {
    "denoised": ("Denoised", "Show the neighbours denoised."),
    "raw": ("Raw", "Show the neighbours raw."),
}


class InspectorPanel(Panel):
    """With nothing selected, it lists the worst edges by their cause."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        selection, edits, graph = self.state.selection, self.state.edits, self.state.graph
        self._paged: int | None = None
        self._span, self._first, self._count = slice(0, 0), 0, 0
        self.title, self.facts = label(kind="title"), label(wrap=True)
        set_tip(self.facts, _FACTS_TIP)
        tip = "Show the next of the edges that were cut, with its two particles side by side (W)."
        self.worst = button("Next worst", tip, selection.select_next_worst, "primary")
        self.back = button(
            "Back", "Back from an edge to its particle, and then to the list.", self._back
        )
        self.keep = button("Keep", "Keep this edge, whatever its score (K).", edits.keep)
        self.cut = button("Cut", "Cut this edge, whatever its score (X).", edits.cut)
        tip = "Leave this particle out, or take it back (E)."
        self.exclude = button("Exclude", tip, edits.toggle_excluded)
        self.kind = Switch(_KINDS)
        self.kind.set_value("denoised")
        self.earlier = button("◀", "Neighbours that score lower.", lambda: self._turn(-1))
        self.further = button("▶", "Neighbours that score higher.", lambda: self._turn(1))
        footer = holder(row(self.kind, STRETCH, self.earlier, self.further))
        self.sheet, self.causes = Sheet(), CauseList(self.viewer)
        self.sheet.setMinimumHeight(220)
        self.sheet.setSizePolicy(self.sizePolicy())
        self.sheet.clicked.connect(selection.select_edge)
        self.sheet.double_clicked.connect(self._go_to_other_end)
        set_tip(self.sheet, "Click a neighbour to see its edge; double-click to go to it.")
        buttons = row(self.worst, STRETCH, self.back, self.keep, self.cut, self.exclude)
        self.setLayout(column(buttons, self.title, self.facts, self.causes, self.sheet, footer))
        self.enable(lambda: graph.placed and graph.placed.round_count, self.worst)
        self.enable(lambda: graph.run and graph.run.denoised is not None, self.kind)
        self.enable(lambda: self._span.start > 0, self.earlier)
        self.enable(lambda: self._span.stop < self._count, self.further)
        self.offer(lambda: selection.node is None, self.causes)
        self.offer(lambda: selection.node is not None, self.back, self.title, self.sheet)
        self.offer(lambda: selection.row is not None, self.keep, self.cut)
        self.offer(lambda: selection.node is not None and selection.row is None, self.exclude)
        self.offer(lambda: self.exclude.isVisible() and graph.run, footer)
        self.follow(
            selection.selected, self.state.display.filter_changed, self.state.evidence.found
        )
        self.follow(self.bench.themed, self.kind.chosen)
        self.sheet.resized.connect(lambda: self.scheduler.later(self.request))

    def _back(self) -> None:
        selection = self.state.selection
        selection.clear() if selection.row is None else selection.select_node(selection.node)

    def _turn(self, pages: int) -> None:
        self._first = max(self._span.start - 1, 0) if pages < 0 else self._span.stop
        self.request()

    def _go_to_other_end(self) -> None:
        """The first click has chosen the edge."""
        placed, selection = self.state.graph.placed, self.state.selection
        if placed and selection.node is not None and selection.row is not None:
            selection.select_node(sum(placed.pair(selection.row)) - selection.node)
            selection.focused.emit()

    def refresh(self) -> None:
        placed, shown = self.state.graph.placed, self.state.display.filtered
        node, edge, colors = self.state.selection.node, self.state.selection.row, self.colors
        if placed is None or shown is None or node is None:
            return self.facts.setText(_HINT)
        size = self.sheet.width(), self.sheet.height(), 1 + (self.devicePixelRatioF() > 1)
        composer = Composer(
            placed, shown.status, self.state.graph.run, colors.line, colors.text, *size
        )
        if edge is None:
            self._describe_node(composer, node, shown.present)
        else:
            self._describe_edge(composer, node, edge)
        self.sheet.draw(composer.page)

    def _describe_node(self, composer: Composer, node: int, present: np.ndarray) -> None:
        run, placed = composer.run, composer.placed
        self.title.setText(f"{'Particle' if run else 'Point'} {node}")
        self.facts.setText(node_caption(placed, composer.status, node, run))
        self.exclude.setText("Include" if node in placed.decisions.excluded else "Exclude")
        if run is not None:
            composer.particle(node)
            rows = placed.rows_at(node)
            rows, self._first = rows[present[rows]], self._first * (node == self._paged)
            self._span = composer.strip(node, rows, self._first, self.kind.value == "denoised")
            self._paged, self._count = node, len(rows)

    def _describe_edge(self, composer: Composer, node: int, edge: int) -> None:
        placed, shown = composer.placed, self.state.display.filtered
        assert shown is not None
        other = sum(placed.pair(edge)) - node
        triangles = edge_triangles(placed, edge, node)
        self.title.setText(f"Edge {node} to {other}")
        evidence = self.state.evidence.on_edge(edge, node)
        lines = (
            edge_caption(placed, shown, edge, composer.run),
            evidence.text if evidence else triangles_caption(triangles, placed.on_sphere),
        )
        self.facts.setText("\n".join(lines))
        if composer.run is not None:
            composer.pair(node, edge, evidence and evidence.images)
        composer.subgraph(triangles, (node, other), edge)
