"""A graph's features, assembled as a layer of the Walk Pooling network takes them."""

import numpy as np
from scipy import sparse

from napari_graphwire.scorer.features import (
    EDGE_FEATURES,
    EDGE_RATES,
    GRAPH_FEATURES,
    GRAPH_RATES,
    NODE_FEATURES,
    SignalGraph,
    gather_features,
)

_POOLED_COLUMNS = [0, 3, 4, 5, 8, 9, 10, 14]
NODE_STATE = NODE_FEATURES + len(_POOLED_COLUMNS)
_GRAPH_STATE = GRAPH_FEATURES + len(_POOLED_COLUMNS)
FORMAT_1_INPUTS = EDGE_FEATURES + 2 * NODE_STATE + _GRAPH_STATE
INPUTS = FORMAT_1_INPUTS + GRAPH_RATES + EDGE_RATES
GRAPH_COLUMNS = slice(FORMAT_1_INPUTS - _GRAPH_STATE, FORMAT_1_INPUTS + GRAPH_RATES)
ARC_INPUTS = EDGE_FEATURES + NODE_FEATURES
LEAST_WEIGHT = 1e-3  # added to each node's sum of weights
CLIPPED_AT = 6  # standard deviations of each input


class LayerInput:
    """A graph's features, some of them pooled at the nodes. `rows` assembles them for edges."""

    def __init__(self, data: SignalGraph, weight: np.ndarray) -> None:
        self.edges, nodes, whole, self.rates = gather_features(data, weight)
        self.arcs, self.ends = data.arcs, (data.graph.source, data.graph.target)
        entries = self.edges[:, 0][self.arcs.edge], self.arcs.edge, self.arcs.starts
        pooled = weighted_means(entries, self.edges[:, _POOLED_COLUMNS])
        self.nodes = np.hstack([nodes, pooled])
        self.whole = np.hstack([whole, pooled.mean(axis=0, dtype=float), data.rates], dtype="f4")

    def rows(self, rows: slice | np.ndarray) -> np.ndarray:
        """(rows, INPUTS), the same whichever end is the source."""
        first, second = (self.nodes[end[rows]] for end in self.ends)
        whole = np.broadcast_to(self.whole, (len(first), len(self.whole)))
        ends = np.minimum(first, second), np.maximum(first, second)
        return np.hstack([self.edges[rows], *ends, whole, self.rates[rows]])

    def carried(self, arcs: slice | np.ndarray) -> np.ndarray:
        """(arcs, ARC_INPUTS): each arc's edge, and the node that it comes from."""
        edge, origin = self.arcs.edge[arcs], self.arcs.origin[arcs]
        return np.hstack([self.edges[edge], self.nodes[origin, :NODE_FEATURES]])


def weighted_means(entries: tuple, values: np.ndarray) -> np.ndarray:
    """Each node's mean of some rows of `values`. `entries` are those of a CSR matrix of weights."""
    weights = sparse.csr_array(entries, (len(entries[2]) - 1, len(values)))
    return (weights @ values) / (weights.sum(axis=1)[:, None] + np.float32(LEAST_WEIGHT))


def proposal_input(data: SignalGraph, known: np.ndarray) -> LayerInput:
    """Proposed edges have no weight, so they cannot vouch for each other."""
    return LayerInput(data, np.pad(known, (0, data.graph.edge_count - len(known))))
