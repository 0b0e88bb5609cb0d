"""Cutting low-scoring edges: in the paper's rounds, or all at once."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.structures import Graph, Rewiring, Status


@runtime_checkable
class LocalScorer(Protocol):
    """A scorer that can score a few edges for less than it costs to score all.

    A cut changes only the scores of edges with an end fewer than `hops` steps from the cut's ends.
    """

    @property
    def hops(self) -> int: ...

    def score_rows(self, graph: Graph, rows: np.ndarray) -> np.ndarray: ...


def rewire(
    graph: Graph,
    score_edges: Callable[[Graph], np.ndarray],
    threshold: float = 0.5,
    seed: int = 0,
    progress: Progress = silent,
) -> Rewiring:
    """In each round every node picks one of its edges, which is cut if it scores under `threshold`.

    It ends with the first round that cuts nothing. Nodes left with no edge keep their index.
    `score_edges` maps a graph to (edges,) scores; make it a `LocalScorer` for large graphs.
    """
    progress("Scoring edges", 0.0)
    first_scores = np.asarray(score_edges(graph), np.float32)
    rng = np.random.default_rng(seed)
    cut_in = np.zeros(graph.edge_count, np.int32)
    remaining, current = np.arange(graph.edge_count), graph
    scores, stale = first_scores.copy(), np.zeros(graph.edge_count, bool)
    rounds, most_cut, done = 0, 1, 0.0
    while len(remaining):
        picked = _pick_edges(current, rng)
        if isinstance(score_edges, LocalScorer):
            rows = picked[stale[remaining[picked]]]
            scores[remaining[rows]] = score_edges.score_rows(current, rows)
            stale[remaining[rows]] = False
        elif rounds:
            scores[remaining] = score_edges(current)
        cut = remaining[picked[scores[remaining[picked]] < threshold]]
        if len(cut) == 0:
            return _rewiring(graph, first_scores, cut_in)
        rounds += 1
        cut_in[cut] = rounds
        remaining = np.flatnonzero(cut_in == 0)
        current = graph.select(remaining)
        if isinstance(score_edges, LocalScorer):
            stale[remaining] |= _edges_near(current, graph.select(cut), score_edges.hops)
        # The cuts per round fall off about exponentially.
        most_cut = max(most_cut, len(cut))
        done = max(done, 1 - np.log1p(len(cut)) / np.log1p(most_cut))
        progress(f"Rewiring: round {rounds}, {len(remaining):,} edges left", done)
    raise _emptied(graph, threshold)


def cut_below(graph: Graph, scores: np.ndarray, threshold: float = 0.5) -> Rewiring:
    """Cut, in one round, exactly the edges whose (edges,) scores are under `threshold`."""
    cut = scores < threshold
    if cut.all():
        raise _emptied(graph, threshold)
    return _rewiring(graph, scores, cut.astype(np.int32))


def _rewiring(graph: Graph, scores: np.ndarray, cut_in: np.ndarray) -> Rewiring:
    status = np.where(cut_in > 0, Status.REMOVED, Status.KEPT).astype(np.int8)
    return Rewiring(graph, scores, status, cut_in)


def _emptied(graph: Graph, threshold: float) -> GraphwireError:
    return GraphwireError(
        f"Rewiring cut all {graph.edge_count:,} edges at the threshold {threshold:g}. "
        "Lower the threshold, or use a scorer or prior that suits this graph."
    )


def _edges_near(graph: Graph, cuts: Graph, hops: int) -> np.ndarray:
    """(edges,) bool: those with an end fewer than `hops` steps from an end of `cuts`."""
    near = np.zeros(graph.node_count, bool)
    ends = cuts.source, cuts.target
    for _ in range(hops):
        near[np.concatenate(ends)] = True
        touching = near[graph.source] | near[graph.target]
        ends = graph.source[touching], graph.target[touching]
    return touching


def _pick_edges(graph: Graph, rng: np.random.Generator) -> np.ndarray:
    """The ascending rows of one edge, drawn uniformly, at each node that has any."""
    ends = np.concatenate([graph.source, graph.target])
    lots = rng.random(len(ends))
    best = np.zeros(graph.node_count)
    np.maximum.at(best, ends, lots)
    return np.unique(np.flatnonzero(lots == best[ends]) % graph.edge_count)
