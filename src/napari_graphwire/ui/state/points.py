"""The graph of a Points layer: building it, and rewiring it."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import QObject, Signal

from napari_graphwire.compute.worker import Callback, in_process, in_worker
from napari_graphwire.graph.cutting import cut_below
from napari_graphwire.ui import notify
from napari_graphwire.ui.datasets import PointSet, world_positions
from napari_graphwire.ui.jobs import Jobs
from napari_graphwire.ui.scheduler import Job


class PointGraph(QObject):
    changed = Signal()

    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self._jobs = jobs
        self.current: PointSet | None = None

    def show(self, points: PointSet) -> None:
        self.current = points
        self.changed.emit()

    def link(self, layer: Any, neighbors: int) -> None:
        """Join each point to its nearest ones."""
        if layer.ndim > 3:
            return notify.warn("Edges can be shown for points in two or three dimensions only.")
        positions = world_positions(layer)
        self._jobs.start(
            "Finding neighbours",
            lambda job: in_process("graph.points:knn_graph", positions, neighbors),
            lambda graph: self.show(PointSet(layer, positions, graph)),
        )

    def rewire(self, prior: str, threshold: float) -> None:
        if (points := self.current) is None:
            return

        def work(job: Job) -> PointSet:
            if points.rewiring is not None and prior == points.prior:
                rewiring = cut_below(points.graph, points.rewiring.score, threshold)
            else:
                arguments = points.graph, prior, threshold, 0, Callback(job.progress)
                rewiring = in_worker("scorer.priors:rewire_with_prior", *arguments)
            return replace(points, rewiring=rewiring, prior=prior, threshold=threshold)

        self._jobs.start("Training the scorer", work, self.show)
