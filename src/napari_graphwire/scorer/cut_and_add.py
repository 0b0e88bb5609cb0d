"""The default rewiring: cut low scores, then add missing edges until the graph settles."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.proposals import propose_edges
from napari_graphwire.graph.ranking import places_at_ends
from napari_graphwire.graph.structures import Graph, Rewiring, Status
from napari_graphwire.graph.transport import arcs_of
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.scoring import Scorer

MIN_KEPT = 0.1  # this share of a first graph's number of edges stays, whatever their scores
MAX_ADDING_ROUNDS = 3
SETTLED = 0.05  # adding ends with a round that grows the graph by less than this share
_COMPLETE = SETTLED / 2  # nothing is proposed where the nodes lack less of their neighbours
LENIENCY = 0.3
"""A node with very few edges takes its best proposals down to this share of the threshold."""


def cut_and_add(
    data: SignalGraph,
    scores: np.ndarray,
    model: Scorer,
    threshold: float,
    fit: np.ndarray | None = None,
    progress: Progress = silent,
) -> Rewiring:
    """Rewire a graph with (edges,) first scores.

    Round 1 cuts once, on those scores, so cuts cannot feed on each other, and it spares the best
    `MIN_KEPT` of the edges. The next rounds add, at nodes that are short of neighbours. The last
    one drops the doubtful edges that well-connected nodes can do without. The score of a
    proposed edge is multiplied by the geometric mean of the (nodes,) `fit` of its ends.
    """
    spared = MIN_KEPT * min(1, data.graph.node_count * data.neighbors / len(scores))
    cutoff = min(threshold, float(np.quantile(scores, 1 - spared)))
    enough = data.neighbors / 4
    status = np.where(scores >= cutoff, Status.KEPT, Status.REMOVED)
    rounds = (status == Status.REMOVED).astype(np.int32)
    for index in range(MAX_ADDING_ROUNDS):
        stage = span(progress, index / MAX_ADDING_ROUNDS, (index + 1) / MAX_ADDING_ROUNDS)
        present = status != Status.REMOVED
        if np.maximum(1 - data.graph.degree(present) / data.neighbors, 0).mean() < _COMPLETE:
            break
        proposed = with_proposals(data, scores, present, stage)
        new_scores = model.score_proposed(proposed, scores)
        if fit is not None:
            new = proposed.graph.select(slice(len(scores), None))
            new_scores *= np.sqrt(fit[new.source] * fit[new.target])
        accepted = new_scores >= cutoff
        degree = proposed.graph.degree(np.concatenate([present, accepted]))
        fair = np.flatnonzero(~accepted & (new_scores >= LENIENCY * cutoff))
        runners_up = proposed.graph.select(len(scores) + fair)
        accepted[fair] = _best_at_nodes(runners_up, new_scores[fair], enough - degree)
        rows = np.concatenate([np.ones(len(scores), bool), accepted])
        data = replace(data, graph=proposed.graph.select(rows))
        scores = np.concatenate([scores, new_scores[accepted]])
        status = np.pad(status, (0, accepted.sum()), constant_values=Status.ADDED)
        rounds = np.pad(rounds, (0, accepted.sum()), constant_values=index + 2)
        if accepted.sum() < SETTLED * present.sum():
            break
    grown = Rewiring(data.graph, scores, status.astype(np.int8), rounds)
    return _without_needless_risks(grown, np.sqrt(cutoff), enough)


def _best_at_nodes(graph: Graph, scores: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(edges,) whether an edge is among the (nodes,) `wanted` best of either end."""
    ahead = places_at_ends(arcs_of(graph), scores) - 1
    return (ahead[:, 0] < wanted[graph.source]) | (ahead[:, 1] < wanted[graph.target])


def _without_needless_risks(rewiring: Rewiring, sure: float, enough: float) -> Rewiring:
    """One more round, which cuts an edge that scores under `sure` if both of its ends have `enough`
    edges that score above it.
    """
    graph, status = rewiring.graph, rewiring.status
    strong = rewiring.score >= sure
    served = graph.degree(strong) >= enough
    cut = (status != Status.REMOVED) & ~strong & served[graph.source] & served[graph.target]
    rows = ~(cut & (status == Status.ADDED))
    return Rewiring(
        graph.select(rows),
        rewiring.score[rows],
        np.where(cut, np.int8(Status.REMOVED), status)[rows],
        np.where(cut, rewiring.round.max() + 1, rewiring.round)[rows],
    )


def with_proposals(
    data: SignalGraph, weight: np.ndarray, present: np.ndarray, progress: Progress = silent
) -> SignalGraph:
    """`data` with new edges after its own, at nodes that have too few `present` ones."""
    short = data.graph.degree(present) < data.neighbors
    if not short.any():
        return data
    found = propose_edges(
        data.graph, weight, data.signals, data.frequencies, data.offset, data.neighbors, progress
    )
    wanted = found.select(short[found.source] | short[found.target])
    return replace(data, graph=data.graph.extended(wanted))
