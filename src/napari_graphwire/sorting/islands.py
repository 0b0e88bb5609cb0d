"""Parts of a rewired graph that hardly any edge joins. Different molecules lie in different ones.

So can the views of one molecule, if those between them are missing, and so can junk of one kind.
Only a map tells which it is.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigsh

from napari_graphwire.graph.structures import Graph
from napari_graphwire.sorting.communities import CONNECTED, connection

# The share of its edges' weight that may leave an island. The best cut through the views of one
# molecule has about 0.02.
_LEAK = 0.003
_SMALLEST, _SMALLEST_SHARE = 100, 0.03  # an island has so many particles, and this share of all
_VECTORS = 4  # a cut is sought along so many eigenvectors


def find_islands(graph: Graph, weight: np.ndarray) -> list[np.ndarray]:
    """The rows of each island, the largest first. Particles with few edges are in none."""
    matrix = _adjacency(graph, weight)
    smallest = max(_SMALLEST, round(_SMALLEST_SHARE * graph.node_count))
    islands, pending = [], [np.flatnonzero(connection(graph) >= CONNECTED)]
    while pending:
        rows = pending.pop()
        label = connected_components(matrix[rows][:, rows], directed=False)[1]
        for number in np.flatnonzero(np.bincount(label) >= smallest):
            part = rows[label == number]
            side = _thin_cut(matrix[part][:, part], smallest)
            if side is None:
                islands.append(part)
            else:
                pending += [part[side], part[~side]]
    return sorted(islands, key=len, reverse=True)


def _adjacency(graph: Graph, weight: np.ndarray) -> sparse.csr_array:
    ends, shape = (graph.source, graph.target), (graph.node_count,) * 2
    matrix = sparse.csr_array((np.nan_to_num(weight).astype(float) + 1e-9, ends), shape)
    return matrix + matrix.T


def _thin_cut(matrix: sparse.csr_array, smallest: int) -> np.ndarray | None:
    """(nodes,) one side of the thinnest cut of a connected graph, if it leaks little enough."""
    degree = matrix.sum(axis=1)
    count = len(degree)
    if count <= 2 * smallest:
        return None
    scale = sparse.diags_array(degree**-0.5)
    first = np.random.default_rng(0).random(count)
    try:
        vectors = eigsh(scale @ matrix @ scale, _VECTORS + 1, which="LA", v0=first, tol=1e-4)[1]
    except ArpackError:
        return None
    edges = sparse.triu(matrix).tocoo()
    best, side = _LEAK, None
    for vector in (scale @ vectors[:, :-1]).T:
        order = np.argsort(vector)
        rank = np.argsort(order)
        low, high = np.sort([rank[edges.row], rank[edges.col]], axis=0)
        cut = np.cumsum(np.bincount(low, edges.data, count) - np.bincount(high, edges.data, count))
        volume = np.cumsum(degree[order])
        leak = (cut / (np.minimum(volume, volume[-1] - volume) + 1e-9))[smallest - 1 : -smallest]
        if leak.min() < best:
            best, side = leak.min(), rank < smallest + leak.argmin()
    return side
