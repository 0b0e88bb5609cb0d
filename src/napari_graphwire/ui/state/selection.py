"""The one selection, which every view shares."""

from collections.abc import Iterable

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.pipeline.selection import commonest_class
from napari_graphwire.review.audit import input_support, least_supported
from napari_graphwire.review.class_gallery import ClassOrder
from napari_graphwire.review.filters import worst_edges
from napari_graphwire.review.pictures import region_members
from napari_graphwire.review.placed_graph import PlacedGraph
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.ui.datasets import ParticleSet
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.graph import ShownGraph, Source


class Selection(QObject):
    """A particle or an edge, a region, and some particles that are lit.

    Attributes:
        node: The selected particle; one end of the selected edge, if there is one.
        row: The selected edge.
        region: The direction at the centre of the selected region.
        classes: The numbers of the selected 2D classes.
        by_pose: Whether the 2D classes are those that the poses give, where there are any.
        class_order: How those are listed.
        lasso: The rows of the particles that were circled on the flat map of views.
    """

    selected = Signal()
    region_changed = Signal()
    lit_changed = Signal()
    focused = Signal()
    """The selected particle or edge should be brought into view."""
    lit_focused = Signal()

    def __init__(self, session: Session, graph: ShownGraph) -> None:
        super().__init__()
        self._session, self._graph = session, graph
        self.node: int | None = None
        self.row: int | None = None
        self.region: np.ndarray | None = None
        self.radius_deg = 12.0
        self.classes: tuple[int, ...] = ()
        self.class_order: ClassOrder = "quality"
        self.by_pose = False
        self.lasso = np.arange(0)

    @property
    def classes_2d(self) -> Classes2D | None:
        return self._classes_of(self._graph.source)

    def _classes_of(self, source: Source | None) -> Classes2D | None:
        if source is None:
            return None
        return (source.run.pose_classes if self.by_pose else None) or source.run.classes_2d

    @property
    def class_members(self) -> np.ndarray:
        """The rows of the particles in the selected classes."""
        classes = self.classes_2d
        return classes.members(self.classes) if classes and self.classes else np.arange(0)

    @property
    def lit(self) -> np.ndarray:
        """The rows of the particles in the lasso or, without one, in the selected classes."""
        return self.lasso if len(self.lasso) else self.class_members

    @property
    def chosen(self) -> np.ndarray:
        """`lit` or, if none are, the particles in the region."""
        if len(lit := self.lit) or self.region is None or self._graph.placed is None:
            return lit
        return region_members(self._graph.placed, self.region, self.radius_deg)

    def is_among(self, data: ParticleSet) -> bool:
        """Whether `node` is a row of these particles."""
        return self._graph.subject is data and self._graph.follows_subject

    def select_node(self, node: int | None) -> None:
        self.node, self.row = node, None
        self.selected.emit()

    def select_edge(self, row: int) -> None:
        """Select an edge, as seen from the selected node if that is one of its ends."""
        assert self._graph.placed is not None
        ends = self._graph.placed.pair(row)
        self.node, self.row = self.node if self.node in ends else ends[0], row
        self.selected.emit()

    def step_through(self, rows: np.ndarray, step: int) -> None:
        """So many of these edges on from the selected one, or else the first."""
        if len(rows):
            at = np.flatnonzero(rows == self.row)
            self.select_edge(int(rows[(at[0] + step) % len(rows) if len(at) else 0]))
            self.focused.emit()

    def select_next_worst(self) -> None:
        if (placed := self._graph.placed) is not None:
            self.step_through(worst_edges(placed), 1)

    def select_least_supported(self, step: int) -> None:
        """So many places on from the selected particle, or from the very least supported."""
        if (run := self._session.run) and input_support(run) is not None:
            rows = least_supported(run)
            at = np.flatnonzero(rows == self.node)
            self.select_node(int(rows[((at[0] if len(at) else 0) + step) % len(rows)]))
            self.focused.emit()

    def select_lasso(self, rows: np.ndarray) -> None:
        if not np.array_equal(rows, self.lasso):
            self.lasso = rows
            self.lit_changed.emit()

    def select_region(self, centre: np.ndarray | None, radius_deg: float | None = None) -> None:
        self.region, self.radius_deg = centre, radius_deg or self.radius_deg
        if centre is not None:
            self.select_classes(())
            self.select_lasso(np.arange(0))
        self.region_changed.emit()

    def select_classes(self, numbers: Iterable[int]) -> None:
        if (chosen := tuple(sorted(numbers))) != self.classes:
            self.classes, self.lasso = chosen, np.arange(0)
            self.lit_changed.emit()
            if (run := self._graph.run) and chosen:
                self._session.show_class(commonest_class(run, self.class_members))

    def order_classes(self, by: ClassOrder) -> None:
        self.class_order = by
        self.lit_changed.emit()

    def sort_by_pose(self, wanted: bool) -> None:
        self.by_pose, self.classes = wanted, ()
        self.lit_changed.emit()

    def clear(self) -> None:
        self.select_node(None)
        self.select_region(None)
        self.select_classes(())
        self.select_lasso(np.arange(0))

    def carry_over(self, last: PlacedGraph | None, source: Source | None) -> None:
        """Keep, without a signal, what means the same in the new graph as in the `last`."""
        placed, new = self._graph.placed, self._graph.source
        pair = last.pair(self.row) if last and self.row is not None else None
        self.row = placed.row_of(pair) if placed and pair else None
        self.node = self.node if placed else None
        if not (new and source) or (new.layout, new.class_number) != (
            source.layout,
            source.class_number,
        ):
            self.region, self.lasso = None, np.arange(0)
        before, after = map(self._classes_of, (source, new))
        if not (before and after and np.array_equal(before.number, after.number)):
            self.classes = ()
