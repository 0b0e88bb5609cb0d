"""Ranking the edges of each node."""

import numpy as np

from napari_graphwire.graph.transport import Arcs


def places_at_ends(arcs: Arcs, merit: np.ndarray) -> np.ndarray:
    """(edges, 2) each edge's place among the edges of its source, and among those of its target.

    The edge of the highest (edges,) `merit` has place 1.
    """
    places = np.empty((len(merit), 2), np.float32)
    if len(merit):
        # One sort does for all nodes: the node is the key's whole part, and the merit its fraction.
        node, value = arcs.node, merit[arcs.edge].astype(float)
        order = np.argsort(node - (value - value.min()) / (1.001 * np.ptp(value) + 1e-9))
        end = (node > arcs.origin)[order].astype(int)
        places[arcs.edge[order], end] = np.arange(len(order)) - arcs.starts[node] + 1
    return places
