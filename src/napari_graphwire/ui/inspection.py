"""What is being looked at: the graph, its filter and colours, and the one selection."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.graph.structures import unchanged
from napari_graphwire.pipeline.decisions import decide
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.selection import class_members, commonest_class, select_particles
from napari_graphwire.review.colors import EdgeColoring
from napari_graphwire.review.filters import EdgeFilter, FilteredEdges, filter_edges, worst_edges
from napari_graphwire.review.history import History
from napari_graphwire.review.placed_graph import Layout, PlacedGraph, layouts, place, place_run
from napari_graphwire.ui import unsaved
from napari_graphwire.ui.datasets import ParticleSet, PointSet
from napari_graphwire.ui.session import Session


class Inspection(QObject):
    """Owns the selection, and tells every view of it.

    Attributes:
        run: The run that `placed` was made from; None for the graph of a Points layer.
        shown: The same, with only the chosen class of a mixture.
        posed: The run whose poses place the particles, likewise.
        node: The selected particle; one end of the selected edge, if there is one.
        row: The selected edge.
        picks_regions: Whether a plain click selects a region, not a particle.
        region: The direction at the centre of the selected region.
        classes: The numbers of the selected 2D classes.
        lasso: The rows of the particles that were circled on the flat map of views.
    """

    graph_changed = Signal()
    filter_changed = Signal()
    """Also follows `graph_changed`."""
    colors_changed = Signal()
    selected = Signal()
    region_changed = Signal()
    focused = Signal()
    """The selection should be brought into view."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.of_points = False
        self.placed: PlacedGraph | None = None
        self._placing: tuple[int, Layout, int] | None = None
        self.run: Run | None = None
        self.shown: Run | None = None
        self.posed: Run | None = None
        self.class_number = 1
        self.filter = EdgeFilter(stage="worst")
        self.filtered: FilteredEdges | None = None
        self.edge_coloring: EdgeColoring = "status"
        self.point_coloring = "trust"
        self.picks_regions = False
        self.node: int | None = None
        self.row: int | None = None
        self.region: np.ndarray | None = None
        self.radius_deg = 12.0
        self.classes: tuple[int, ...] = ()
        self.lasso = np.arange(0)
        self._wanted_layout: Layout | None = None
        self.history = History()

    @property
    def subject(self) -> ParticleSet | PointSet | None:
        return self.session.points if self.of_points else self.session.particles

    @property
    def layout(self) -> Layout | None:
        return self.placed.layout if self.placed else None

    @property
    def follows_subject(self) -> bool:
        """False once the subject is another data set, whose edges have nothing to do with these."""
        return self.subject is not None and self.subject.history is self.history

    @property
    def threshold(self) -> float:
        """The one that the edges were rewired with."""
        subject = self.subject
        if isinstance(subject, PointSet):
            return subject.threshold
        return self.run.settings.threshold if self.run else 0.5

    def reload(self) -> None:
        """Lay out the subject's latest graph, off the UI thread."""
        subject = self.subject
        if not self.follows_subject:
            self._clear(subject.history if subject else History())
        if isinstance(subject, PointSet):
            self._placing = None
            edges = subject.rewiring or unchanged(subject.graph)
            self._place(lambda: place(edges, subject.graph.edge_count, subject.positions))
        elif subject and subject.run and subject.run.graph is not None:
            run, number = subject.run, subject.class_number
            posed = subject.shown(subject.posed or run)
            offered = layouts(posed)
            layout = self._wanted_layout if self._wanted_layout in offered else offered[0]
            wanted = id(run), layout, number
            if wanted == self._placing and self.session.scheduler.is_running("place"):
                return
            if run is not self.run or layout != self.layout or number != self.class_number:
                self._placing = wanted
                work = partial(place_run, run, layout, posed, in_worker)
                self._place(work, run, subject.shown(run), posed, number)
            else:
                self.session.scheduler.drop("place")

    def _clear(self, history: History) -> None:
        self.session.scheduler.drop("place")
        self.history = history
        self.placed = self.run = self.shown = self.posed = self.filtered = None
        self.node = self.row = self.region = self._wanted_layout = None
        self.classes, self.lasso = (), np.arange(0)
        self.filter = EdgeFilter(stage=self.filter.stage)
        self._announce()

    def _place(
        self,
        work: Callable[[], PlacedGraph],
        run: Run | None = None,
        shown: Run | None = None,
        posed: Run | None = None,
        class_number: int = 1,
    ) -> None:
        def show(placed: PlacedGraph) -> None:
            pair = self.placed.pair(self.row) if self.placed and self.row is not None else None
            self.row = placed.row_of(pair) if pair else None
            if placed.layout != self.layout or class_number != self.class_number:
                self.region, self.lasso = None, np.arange(0)
            if not (run and self.run and run.classes_2d is self.run.classes_2d):
                self.classes = ()
            self.placed, self.run, self.shown, self.posed = placed, run, shown, posed
            self.class_number = class_number
            self.filter = replace(self.filter, round=None, threshold=None)
            self._apply_decisions()

        self.session.scheduler.start("place", lambda job: work(), show)

    def _apply_decisions(self) -> None:
        if self.placed is not None:
            self.placed = self.placed.with_decisions(self.history.current)
            self.filtered = filter_edges(self.placed, self.filter)
        self._announce()

    def _announce(self) -> None:
        for signal in (self.graph_changed, self.filter_changed, self.selected, self.region_changed):
            signal.emit()

    def set_layout(self, layout: Layout) -> None:
        self._wanted_layout = layout
        self.reload()

    def set_filter(self, **changes: Any) -> None:
        """Asking for other edges leaves the view of only the worst."""
        wanted = replace(self.filter, **changes)
        if "stage" not in changes and wanted.stage == "worst" and wanted != self.filter:
            wanted = replace(wanted, stage="both")
        self.filter = wanted
        if self.placed is not None:
            self.filtered = filter_edges(self.placed, self.filter)
        self.filter_changed.emit()

    def set_colors(self, edges: EdgeColoring | None = None, points: str | None = None) -> None:
        self.edge_coloring = edges or self.edge_coloring
        self.point_coloring = points or self.point_coloring
        self.colors_changed.emit()

    def apply_threshold(self) -> None:
        """Rewire with the previewed threshold."""
        threshold, subject = self.filter.threshold, self.subject
        if threshold is None:
            return
        if isinstance(subject, PointSet) and subject.prior:
            self.session.rewire_points(subject.prior, threshold)
        elif isinstance(subject, ParticleSet):
            self.session.edit("threshold", threshold)
            self.session.run_to("rewire", afresh="rewire")

    def select_node(self, node: int | None) -> None:
        self.node, self.row = node, None
        self.selected.emit()

    def select_edge(self, row: int) -> None:
        """Select an edge, as seen from the selected node if that is one of its ends."""
        assert self.placed is not None
        ends = self.placed.pair(row)
        self.node, self.row = self.node if self.node in ends else ends[0], row
        self.selected.emit()

    def select_next_worst(self) -> None:
        """After the selected edge, or from the very worst."""
        if self.placed is not None and len(worst := worst_edges(self.placed)):
            at = np.flatnonzero(worst == self.row)
            self.select_edge(int(worst[(at[0] + 1) % len(worst) if len(at) else 0]))
            self.focused.emit()

    def select_lasso(self, rows: np.ndarray) -> None:
        if not np.array_equal(rows, self.lasso):
            self.lasso = rows
            self.colors_changed.emit()

    @property
    def lit(self) -> np.ndarray:
        """The rows of the particles in the lasso or, without one, in the selected classes."""
        return self.lasso if len(self.lasso) else self.class_members

    def select_region(self, centre: np.ndarray | None, radius_deg: float | None = None) -> None:
        self.region, self.radius_deg = centre, radius_deg or self.radius_deg
        self.region_changed.emit()

    def select_classes(self, numbers: Iterable[int]) -> None:
        if (chosen := tuple(sorted(numbers))) != self.classes:
            self.classes, self.lasso = chosen, np.arange(0)
            self.colors_changed.emit()
            if self.run and chosen:
                self.session.show_class(commonest_class(self.run, self.class_members))

    @property
    def class_members(self) -> np.ndarray:
        """The rows of the particles in the selected classes."""
        return class_members(self.run, self.classes) if self.run and self.classes else np.arange(0)

    def keep_only_classes(self) -> None:
        """Include the selected classes, and exclude all others."""
        if self.run is not None and self.classes:
            self.record(exclude=range(self.run.particles.count), include=self.class_members)

    def exportable(self, least_trust: float) -> np.ndarray:
        """The rows of the particles that have a pose and this much trust, and are not excluded."""
        run = self.run
        if run is None or run.orientation is None:
            return np.empty(0, int)
        excluded = np.array(list(self.history.current.excluded), int)
        return np.setdiff1d(select_particles(run, least_trust), excluded, assume_unique=True)

    def clear_selection(self) -> None:
        self.select_node(None)
        self.select_region(None)
        self.select_classes(())
        self.select_lasso(np.arange(0))

    def keep(self) -> None:
        if self.placed and self.row is not None:
            self.record(keep=[self.placed.pair(self.row)])

    def cut(self) -> None:
        if self.placed and self.row is not None:
            self.record(cut=[self.placed.pair(self.row)])

    def toggle_excluded(self) -> None:
        if self.node is not None:
            excluded = self.node in self.history.current.excluded
            self.record(**{"include" if excluded else "exclude": [self.node]})

    def record(self, **choices: Any) -> None:
        """Add manual decisions, named as `decide` names them."""
        self.history.record(decide(self.history.current, **choices))
        self._decided()

    def undo(self) -> None:
        self.history.undo()
        self._decided()

    def redo(self) -> None:
        self.history.redo()
        self._decided()

    def _decided(self) -> None:
        if isinstance(self.subject, ParticleSet):
            unsaved.write_aside(self.subject)
        self._apply_decisions()
        self.session.changed.emit()
