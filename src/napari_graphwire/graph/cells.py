"""Cut a graph into cells round some seeds, and align each cell along its edges."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from napari_graphwire.graph.structures import Graph


class Members(NamedTuple):
    """Each node's group from 0, and the flip and turn that lay it onto that group.

    All have shape (nodes,). The angle is in radians, and means what an edge's does.
    """

    label: np.ndarray
    angle: np.ndarray
    mirrored: np.ndarray


def cells_round(graph: Graph, length: np.ndarray, seeds: np.ndarray) -> Members:
    """Give each node to the nearest of the ascending `seeds`, by (edges,) positive lengths.

    A node's flip and turn add up along its shortest path. Without a path, its label is -1.
    """
    lengths = sparse.csr_array((length, (graph.source, graph.target)), (graph.node_count,) * 2)
    _, parent, seed = dijkstra(lengths, False, seeds, return_predecessors=True, min_only=True)
    parent = np.where(parent < 0, np.arange(graph.node_count), parent)
    angle, mirrored = np.zeros(graph.node_count, np.float32), np.zeros(graph.node_count, bool)
    for near, far, sign in ((graph.source, graph.target, 1), (graph.target, graph.source, -1)):
        used = parent[far] == near
        mirrored[far[used]] = graph.mirrored[used]
        angle[far[used]] = np.where(graph.mirrored[used], 1, sign) * graph.angle[used]
    while not np.array_equal(parent, parent[parent]):  # each round doubles the path that is summed
        angle = angle[parent] + np.where(mirrored[parent], -angle, angle)
        mirrored, parent = mirrored ^ mirrored[parent], parent[parent]
    return Members(np.where(seed < 0, -1, np.searchsorted(seeds, seed)), angle, mirrored)
