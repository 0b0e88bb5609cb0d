"""What speaks for or against one edge: its two ends' averages, and a sentence."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.images.transform import aligned
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.before_after import RewiredAverages
from napari_graphwire.review.causes import Causes
from napari_graphwire.review.placed_graph import PlacedGraph
from napari_graphwire.review.triangles import Triangles, edge_triangles, turns_onto

_FEW_SHARED, _FEW_AGREEING = (
    0.1,
    0.5,
)  # of the neighbours that could be shared, and of those that are


class EdgeEvidence(NamedTuple):
    """`images` are (3, box, box): one end's average, the other's laid on it, and the difference."""

    images: np.ndarray
    text: str


class Witness:
    """For a run from its Rewire step on. It keeps what all of that run's edges have in common."""

    def __init__(self, run: Run) -> None:
        self.run, self.causes, self._averages = run, Causes(run), RewiredAverages(run)

    def on(self, placed: PlacedGraph, row: int, node: int) -> EdgeEvidence:
        """The edge `row` of one of the run's graphs, as seen from its end `node`."""
        other, rows = sum(placed.pair(row)) - node, np.array([row])
        first, second = self._averages.of(node, other), self._averages.of(other, node)
        second = aligned(second[None], *turns_onto(placed.graph, rows, node), np.zeros((1, 2)))[0]
        second *= np.std(first) / (np.std(second) + 1e-30)
        doubts = self._doubts(placed, row, edge_triangles(placed, row, node))
        text = (
            f"Against it: {'; '.join(doubts)}." if doubts else "Nothing clearly tells against it."
        )
        return EdgeEvidence(np.array([first, second, first - second]), text)

    def _doubts(self, placed: PlacedGraph, row: int, triangles: Triangles) -> list[str]:
        causes, rows, shared = self.causes, np.array([row]), len(triangles.shared)
        junk = [end for end in placed.pair(row) if causes.is_junk[end]]
        what = "no view of the map" if causes.posed else "none of its neighbours"
        doubts = [f"box {end} fits {what}" for end in junk]
        if row < placed.first_count and not causes.is_alike(rows)[0]:
            doubts.append("the two averages differ")
        if shared <= _FEW_SHARED * triangles.possible:
            doubts.append(f"its ends share only {shared} of {triangles.possible} neighbours")
        elif (agreeing := np.count_nonzero(triangles.agreeing)) < _FEW_AGREEING * shared:
            doubts.append(f"its angle agrees with only {agreeing} of {shared} shared neighbours")
        if causes.posed and not junk and not causes.is_right(placed.graph.select(rows))[0]:
            doubts.append("the poses do not bear it out")
        return doubts
