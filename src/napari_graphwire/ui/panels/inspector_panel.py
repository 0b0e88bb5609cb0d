"""The Inspector panel: the selected particle or edge, and the evidence about it."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QSizePolicy

from napari_graphwire.review.captions import edge_caption, node_caption, triangles_caption
from napari_graphwire.review.triangles import edge_triangles
from napari_graphwire.ui.panels.base import Panel
from napari_graphwire.ui.panels.composer import Composer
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
from napari_graphwire.ui.panels.sheet import Page, Sheet

_HINT = (
    "Click a point on the sphere to see that particle and its neighbours.\n\n"
    "Shift-click an edge to see why it scored as it did.\n\n"
    "Or press Next worst, to go through the edges that were cut."
)


class InspectorPanel(Panel):
    TITLE = "Inspector"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        state = self.inspection
        self.title, self.facts = label(kind="title"), label(wrap=True)
        tip = "Trust is the probability that the pose is right. A score is the probability that an "
        set_tip(self.facts, tip + "edge joins views within 15° of each other.")
        self.back = button(
            "Back",
            "Back to the particle.",
            lambda: state.selection.select_node(state.selection.node),
        )
        self.keep = button("Keep", "Keep this edge, whatever its score (K).", state.edits.keep)
        self.cut = button("Cut", "Cut this edge, whatever its score (X).", state.edits.cut)
        self.exclude = button(
            "Exclude", "Leave this particle out, or take it back (E).", state.edits.toggle_excluded
        )
        self.kind = Switch(
            {
                "denoised": ("Denoised", "Show the neighbours denoised."),
                "raw": ("Raw", "Show the neighbours raw."),
            }
        )
        self.kind.set_value("denoised")
        self.kind.chosen.connect(self._request)
        self.earlier = button("◀", "Neighbours that score lower.", lambda: self._turn(-1))
        self.further = button("▶", "Neighbours that score higher.", lambda: self._turn(1))
        self._footer = holder(row(self.kind, STRETCH, self.earlier, self.further))
        self.sheet = self._new_sheet()
        canvas = self.sheet.native
        header = row(self.title, STRETCH, self.back, self.keep, self.cut, self.exclude)
        self._body = column(header, self.facts, canvas, self._footer, grow=canvas, margin=4)
        self.setLayout(self._body)
        self._paged: tuple[int, int | None] | None = None
        self._first, self._span = 0, slice(0, 0)
        state.selection.selected.connect(self._request)
        state.display.filter_changed.connect(self._request_soon)
        state.evidence.found.connect(self._request)
        self.bench.themed.connect(self._request)
        self._request()

    def _new_sheet(self) -> Sheet:
        sheet = Sheet()
        sheet.native.setMinimumSize(240, 240)
        sheet.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        set_tip(sheet.native, "Click a neighbour to see its edge; double-click to go to it.")
        sheet.canvas.events.mouse_press.connect(self._on_press)
        sheet.canvas.events.mouse_double_click.connect(self._on_double_click)
        sheet.canvas.events.resize.connect(self._on_resize)
        return sheet

    def on_new_window(self) -> None:
        """In another window a canvas gets a new OpenGL context, which vispy does not survive."""
        old, self.sheet = self.sheet, self._new_sheet()
        old.draw(Page(), self.colors)
        self._body.replaceWidget(old.native, self.sheet.native)
        old.canvas.close()
        self._request_soon()

    def _request(self) -> None:
        self.when_seen(self._draw)

    def _request_soon(self) -> None:
        self.bench.scheduler.later(self._request)

    def _on_resize(self, event: Any) -> None:
        self._request_soon()

    def _turn(self, pages: int) -> None:
        self._first = max(self._span.start - 1, 0) if pages < 0 else self._span.stop
        self._draw()

    def _on_press(self, event: Any) -> None:
        tile = self.sheet.tile_at(*event.pos)
        if tile is not None and tile.row is not None:
            self.inspection.selection.select_edge(tile.row)

    def _on_double_click(self, event: Any) -> None:
        """The first click has chosen the edge; go to its other end."""
        placed, selection = self.inspection.graph.placed, self.inspection.selection
        if placed and selection.node is not None and selection.row is not None:
            other = placed.other_ends(np.array([selection.row]), selection.node)[0]
            selection.select_node(int(other))
            selection.focused.emit()

    def _draw(self) -> None:
        state = self.inspection
        placed, filtered, run, node, edge = (
            state.graph.placed,
            state.display.filtered,
            state.graph.run,
            state.selection.node,
            state.selection.row,
        )
        for control in (self.back, self.keep, self.cut):
            control.setVisible(edge is not None)
        self.exclude.setVisible(node is not None and edge is None)
        self._footer.setVisible(node is not None and run is not None)
        if placed is None or filtered is None or node is None:
            self.title.setText("Nothing selected")
            self.facts.setText(_HINT)
            self.sheet.draw(Page(), self.colors)
            return
        width, height = self.sheet.canvas.size
        composer = Composer(
            placed, filtered.status, run, self.colors, width, height, self.sheet.density
        )
        if edge is None:
            self._describe_node(composer, node)
        else:
            self._describe_edge(composer, node, edge)
        if run is not None:
            rows = placed.rows_at(node)
            self._add_strip(composer, node, rows[filtered.present[rows]])
        self.sheet.draw(composer.page, self.colors)

    def _describe_node(self, composer: Composer, node: int) -> None:
        run, placed = composer.run, composer.placed
        self.title.setText(f"{'Particle' if run else 'Point'} {node}")
        self.facts.setText(node_caption(placed, composer.status, node, run))
        self.exclude.setText("Include" if node in placed.decisions.excluded else "Exclude")
        if run is not None:
            composer.particle(node)

    def _describe_edge(self, composer: Composer, node: int, edge: int) -> None:
        placed, shown = composer.placed, self.inspection.display.filtered
        assert shown is not None
        other = sum(placed.pair(edge)) - node
        triangles = edge_triangles(placed, edge, node)
        self.title.setText(f"Edge {node} to {other}")
        evidence = self.inspection.evidence.on_edge(edge, node)
        lines = (
            edge_caption(placed, shown, edge, composer.run),
            evidence.text if evidence else triangles_caption(triangles, placed.on_sphere),
        )
        self.facts.setText("\n".join(lines))
        if composer.run is not None:
            composer.pair(node, edge, evidence and evidence.images)
        composer.subgraph(triangles, (node, other), edge)

    def _add_strip(self, composer: Composer, node: int, rows: np.ndarray) -> None:
        edge = self.inspection.selection.row
        if (node, edge) != self._paged:
            self._paged = node, edge
            self._first = int(np.argmax(rows == edge)) if len(rows) else 0
        self._span = composer.strip(node, rows, self._first, self.kind.value == "denoised", edge)
        self.kind.setEnabled(composer.run is not None and composer.run.denoised is not None)
        self.earlier.setEnabled(self._span.start > 0)
        self.further.setEnabled(self._span.stop < len(rows))
