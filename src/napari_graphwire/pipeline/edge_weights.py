"""How much each edge counts in an average over neighbours."""

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.structures import Graph, Rewiring, Status
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings

_FULL_WEIGHT = 0.75  # edges above this quantile of score have a weight of 1


def present_edges(edges: Rewiring, settings: Settings) -> tuple[Graph, np.ndarray]:
    """The edges that are not removed, and their (edges,) weights."""
    present = edges.status != Status.REMOVED
    graph = edges.graph.select(present)
    if not graph.edge_count:
        raise GraphwireError("No edge is left. Lower the threshold, or undo some manual cuts.")
    if settings.method != "default":
        return graph, np.ones(graph.edge_count, np.float32)
    # Relative to the better edges, so that a noisy graph still outweighs a particle by itself.
    score = edges.score[present]
    return graph, np.minimum(score / (np.nanquantile(score, _FULL_WEIGHT) + 1e-9), 1) ** 2


def weighted_edges(run: Run) -> tuple[Graph, np.ndarray]:
    """`present_edges` of the run as it stands, where an edge kept by hand counts in full."""
    assert run.edges is not None
    graph, weight = present_edges(run.edges, run.settings)
    return graph, np.where(run.decisions.touches(graph), 1, weight).astype(np.float32)
