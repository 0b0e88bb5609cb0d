"""How the graph is filtered and coloured."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.review.colors import EdgeColoring
from napari_graphwire.review.filters import (
    EdgeFilter,
    EdgeOrder,
    FilteredEdges,
    filter_edges,
    ordered_edges,
)
from napari_graphwire.ui.state.graph import ShownGraph


class DisplayOptions(QObject):
    filter_changed = Signal()
    """Also follows a change of the graph."""
    colors_changed = Signal()
    """Also follows a change of the particles that are lit."""

    def __init__(self, graph: ShownGraph) -> None:
        super().__init__()
        self._graph = graph
        self.filter = EdgeFilter(stage="worst")
        self.filtered: FilteredEdges | None = None
        self.edge_coloring: EdgeColoring = "status"
        self.point_coloring = "trust"
        self.order: tuple[EdgeOrder, bool] = "score", False
        self._ordered: tuple[object, np.ndarray] = None, np.arange(0)

    def listed(self) -> np.ndarray:
        """The rows that pass, in `order`. They stay put when an edge is decided on."""
        if (placed := self._graph.placed) is None or self.filtered is None:
            return np.arange(0)
        if self._ordered[0] is not placed.automatic:
            self._ordered = placed.automatic, ordered_edges(placed, self.filtered, *self.order)
        return self._ordered[1][self.filtered.passing[self._ordered[1]]]

    def sort(self, by: EdgeOrder, descending: bool) -> None:
        self.order, self._ordered = (by, descending), (None, np.arange(0))

    def set_filter(self, **changes: Any) -> None:
        """Asking for other edges leaves the view of only the worst."""
        wanted = replace(self.filter, **changes)
        if "stage" not in changes and wanted.stage == "worst" and wanted != self.filter:
            wanted = replace(wanted, stage="both")
        self.filter = wanted
        self.apply_filter()
        self.filter_changed.emit()

    def set_colors(self, edges: EdgeColoring | None = None, points: str | None = None) -> None:
        self.edge_coloring = edges or self.edge_coloring
        self.point_coloring = points or self.point_coloring
        self.colors_changed.emit()

    def apply_filter(self) -> None:
        placed = self._graph.placed
        self.filtered = filter_edges(placed, self.filter) if placed else None

    def follow_new_graph(self) -> None:
        """Previews end. With no graph, the limits go too."""
        kept = self.filter if self._graph.placed else EdgeFilter(stage=self.filter.stage)
        self.filter = replace(kept, round=None, threshold=None)
        self.apply_filter()
