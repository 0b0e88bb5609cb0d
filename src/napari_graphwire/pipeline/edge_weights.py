"""How much each edge counts in an average over neighbours."""

from collections.abc import Iterable, Iterator

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.structures import Graph, Rewiring, Status, is_among
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.sorting.communities import clear_count
from napari_graphwire.sorting.neighbourhoods import Averaging

_FULL_WEIGHT = 0.75  # kept edges above this quantile of score have a weight of 1
_BEST_SCORES = 0.9  # relative scores are 1 above this quantile
_WEAK_POWERS = 0.15, 0.5  # of a weak edge's relative score, in a poor graph and in a good one
_SURE = 0.5  # an edge with this score is more likely good than not


def present_edges(edges: Rewiring, settings: Settings) -> tuple[Graph, np.ndarray]:
    """The edges that are not removed, and their (edges,) weights."""
    present = edges.status != Status.REMOVED
    graph = edges.graph.select(present)
    if not graph.edge_count:
        raise GraphwireError("No edge is left. Lower the threshold, or undo some manual cuts.")
    if settings.method != "default":
        return graph, np.ones(graph.edge_count, np.float32)
    return graph, _kept_weights(edges.score[present])


def _kept_weights(score: np.ndarray) -> np.ndarray:
    """Relative to the better edges, so that a noisy graph still outweighs a particle by itself."""
    return np.minimum(score / (np.nanquantile(score, _FULL_WEIGHT) + 1e-9), 1) ** 2


def relative_scores(scores: np.ndarray) -> np.ndarray:
    return np.minimum(scores / (np.nanquantile(scores, _BEST_SCORES) + 1e-9), 1)


def weighted_edges(run: Run) -> tuple[Graph, np.ndarray]:
    """`present_edges` of the run as it stands, where an edge kept by hand counts in full."""
    assert run.edges is not None
    graph, weight = present_edges(run.edges, run.settings)
    return graph, np.where(run.decisions.touches(graph), 1, weight).astype(np.float32)


def all_image_edges(run: Run) -> Rewiring:
    """The images' graph, and as removed the realigned particles' edges that it did not take."""
    edges = run.image_edges
    assert edges is not None
    if (found := run.realigned) is None:
        return edges
    new = ~is_among(found.graph.keys, edges.graph.keys)
    more = (0, int(new.sum()))
    return Rewiring(
        edges.graph.extended(found.graph),
        np.append(edges.score, found.scores[new]),
        np.pad(edges.status, more, constant_values=Status.REMOVED),
        np.pad(edges.round, more),
    )


def average_weights(
    edges: Rewiring, run: Run, thresholds: Iterable[float | None] = (None,)
) -> Iterator[np.ndarray]:
    """(edges,) under a plain cut at each threshold; for None, as the edges stand.

    A particle with too few sure edges for a clear average falls back on its weak ones.
    """
    graph, score, is_default = edges.graph, edges.score, run.settings.method == "default"
    kept, cut = run.decisions.kept_and_cut(graph)
    sure = (score >= _SURE) & ~cut
    assert run.prepared is not None
    enough = clear_count(run.prepared.signal_power, run.prepared.frequencies)
    served = np.minimum(graph.degree(sure) / enough, 1)
    least = (1 - np.minimum(served[graph.source], served[graph.target])) * ~sure
    # Where even the better particles lack neighbours, noise harms more than a doubtful one does.
    power = np.interp(np.quantile(served[graph.degree() > 0], _FULL_WEIGHT), (0, 1), _WEAK_POWERS)
    least = least * relative_scores(score) ** power if is_default else 0
    for threshold in thresholds:
        present = edges.status != Status.REMOVED if threshold is None else score >= threshold
        weight = present.astype(np.float32)
        if is_default and present.any():
            weight[present] = _kept_weights(score[present])
        yield (np.where(kept, 1, np.fmax(weight, least)) * ~cut).astype(np.float32)


def rewired_averagings(
    run: Run, thresholds: Iterable[float | None] = (None,), near: np.ndarray | None = None
) -> list[Averaging]:
    """The averages whose mean is the rewired one, with the edges of all particles or those `near`.

    Faint particles are realigned partly on their noise. The average at the first centring errs
    in other ways, so their mean beats either.
    """
    assert run.prepared is not None and run.graph is not None
    edges = all_image_edges(run)
    graph, rows = edges.graph, np.arange(edges.graph.edge_count)
    if near is not None:
        rows = rows[np.isin(graph.source, near) | np.isin(graph.target, near)]
    weights = np.array([each[rows] for each in average_weights(edges, run, thresholds)])
    box, is_first = run.prepared.box, rows < run.graph.edge_count
    found = [Averaging(run.graph_origins / box, graph.select(rows), weights)]
    if run.realigned:
        first = run.graph.select(rows[is_first])
        found.append(Averaging(run.prepared.origins / box, first, weights[:, is_first]))
    return found
