"""Edges that a graph is missing."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.neighbors import nearest_neighbors
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import arcs_of, edge_products, neighbor_means

_POOL = 768  # averages are clean, so their neighbours hide in a small pool


def propose_edges(
    graph: Graph,
    weight: np.ndarray,
    signals: np.ndarray,
    frequencies: np.ndarray,
    offset: np.ndarray,
    neighbors: int,
    progress: Progress = silent,
) -> Graph:
    """Neighbours among the nodes' averages over their weighted edges, which are far less noisy.

    Affinities are those of the nodes' own signals, as in the graph that is given.
    """
    means = neighbor_means(arcs_of(graph), weight, signals, frequencies, own=1.0)
    half_length = np.sum(np.abs(means) ** 2, axis=1) / 2
    found = nearest_neighbors(
        means,
        frequencies,
        neighbors,
        half_length,
        pool=_POOL,
        progress=lambda _, done: progress("Looking for missing edges", done),
    )
    return with_affinities(found, signals, frequencies, offset)


def with_affinities(
    graph: Graph, signals: np.ndarray, frequencies: np.ndarray, offset: np.ndarray
) -> Graph:
    """`graph` with the affinities that `nearest_neighbors` defines, at its own angles."""
    match = edge_products(graph, signals, signals, frequencies)[:, 0]
    return replace(graph, affinity=match - offset[graph.source] - offset[graph.target])
