"""The graph that is on show, laid out off the UI thread."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from qtpy.QtCore import QObject, Signal

from napari_graphwire.compute.worker import in_worker
from napari_graphwire.graph.structures import unchanged
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.history import History
from napari_graphwire.review.placed_graph import (
    GraphKind,
    Layout,
    PlacedGraph,
    graph_kinds,
    layouts,
    place,
    place_run,
)
from napari_graphwire.ui.datasets import ParticleSet, PointSet
from napari_graphwire.ui.session import Session
from napari_graphwire.ui.state.points import PointGraph


@dataclass(frozen=True, eq=False)
class Source:
    """What a graph of particles is made from.

    Attributes:
        posed: The class `class_number` of the latest run that had poses, which place the particles.
    """

    run: Run
    posed: Run
    class_number: int
    layout: Layout
    kind: GraphKind

    @cached_property
    def shown(self) -> Run:
        """`run`, with that class alone."""
        return self.run.of_class(min(self.class_number, self.run.class_count))

    def is_like(self, other: "Source | None") -> bool:
        names = "run", "class_number", "layout", "kind"
        return other is not None and all(getattr(self, n) == getattr(other, n) for n in names)


class ShownGraph(QObject):
    """Follows the particles or the points, as `of_points` says.

    Attributes:
        source: None for the graph of a Points layer.
        history: The manual decisions that `placed` has.
    """

    changed = Signal()

    def __init__(
        self,
        session: Session,
        points: PointGraph,
        on_new: Callable[[PlacedGraph | None, Source | None], None],
    ) -> None:
        """`on_new` is told of the last graph and its source, once another has taken its place."""
        super().__init__()
        self._session, self._points, self._on_new = session, points, on_new
        self.of_points = False
        self.placed: PlacedGraph | None = None
        self.source: Source | None = None
        self.history = History()
        self._placing: Source | None = None
        self._layout: Layout | None = None
        self._kind: GraphKind = "images"

    @property
    def subject(self) -> ParticleSet | PointSet | None:
        return self._points.current if self.of_points else self._session.particles

    @property
    def run(self) -> Run | None:
        return self.source.run if self.source else None

    @property
    def shown(self) -> Run | None:
        return self.source.shown if self.source else None

    @property
    def posed(self) -> Run | None:
        return self.source.posed if self.source else None

    @property
    def layout(self) -> Layout | None:
        return self.source.layout if self.source else None

    @property
    def follows_subject(self) -> bool:
        """False once the subject is another data set, whose edges have nothing to do with these."""
        return self.subject is not None and self.subject.history is self.history

    @property
    def threshold(self) -> float:
        """The one that the edges were rewired with."""
        if isinstance(subject := self.subject, PointSet):
            return subject.threshold
        return self.run.settings.threshold if self.run else 0.5

    def apply_threshold(self, threshold: float) -> None:
        if isinstance(subject := self.subject, ParticleSet):
            self._session.edit("threshold", threshold)
            self._session.run_to("rewire", afresh="rewire")
        elif subject and subject.prior:
            self._points.rewire(subject.prior, threshold)

    def set_layout(self, layout: Layout) -> None:
        self._layout = layout
        self.reload()

    def set_kind(self, kind: GraphKind, layout: Layout | None = None) -> None:
        self._kind, self._layout = kind, layout or self._layout
        self.reload()

    def follow_decisions(self) -> None:
        self.placed = self.placed and self.placed.with_decisions(self.history.current)

    def reload(self) -> None:
        """Lay out the subject's latest graph."""
        subject, scheduler = self.subject, self._session.scheduler
        if not self.follows_subject:
            scheduler.drop("place")
            self.history = subject.history if subject else History()
            self._layout, self._kind = None, "images"
            self._show(None, None)
        if isinstance(subject, PointSet):
            edges = subject.rewiring or unchanged(subject.graph)
            self._place(partial(place, edges, subject.graph.edge_count, subject.positions), None)
        elif subject and (run := subject.run) and run.graph is not None:
            posed = subject.shown(subject.posed or run)
            layout = self._layout if self._layout in layouts(posed) else layouts(posed)[0]
            kind = self._kind if self._kind in graph_kinds(run) else "images"
            wanted = Source(run, posed, subject.class_number, layout, kind)
            if wanted.is_like(self.source):
                scheduler.drop("place")
            elif not (wanted.is_like(self._placing) and scheduler.is_running("place")):
                self._place(partial(place_run, run, layout, posed, in_worker, kind), wanted)

    def _place(self, work: Callable[[], PlacedGraph], source: Source | None) -> None:
        self._placing = source
        self._session.scheduler.start("place", lambda job: work(), partial(self._show, source))

    def _show(self, source: Source | None, placed: PlacedGraph | None) -> None:
        last = self.placed, self.source
        self.placed, self.source = placed, source
        self.follow_decisions()
        self._on_new(*last)
