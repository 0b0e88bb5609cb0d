"""A graph's features, assembled as a layer of the Walk Pooling network takes them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.transport import edge_products, neighbor_means
from napari_graphwire.scorer.features import (
    EDGE_FEATURES,
    EDGE_RATES,
    GRAPH_FEATURES,
    GRAPH_RATES,
    NODE_FEATURES,
    STANDINGS,
    EdgeMeasures,
    NodeMeasures,
    SignalGraph,
    edge_columns,
    graph_features,
    node_features,
    walk_weights,
)

POOLED_COLUMNS = [0, 3, 4, 5, 8, 9, 10, 14]
NODE_STATE = NODE_FEATURES + len(POOLED_COLUMNS)
_GRAPH_STATE = GRAPH_FEATURES + len(POOLED_COLUMNS)
FORMAT_1_INPUTS = EDGE_FEATURES + 2 * NODE_STATE + _GRAPH_STATE
FORMAT_2_INPUTS = FORMAT_1_INPUTS + GRAPH_RATES + EDGE_RATES
INPUTS = FORMAT_2_INPUTS + STANDINGS
GRAPH_COLUMNS = slice(FORMAT_1_INPUTS - _GRAPH_STATE, FORMAT_1_INPUTS + GRAPH_RATES)
ARC_INPUTS = EDGE_FEATURES + NODE_FEATURES
LEAST_WEIGHT = 1e-3  # added to each node's sum of weights
CLIPPED_AT = 6  # standard deviations of each input
_EDGES_AT_ONCE = 16_384


class Gathered(NamedTuple):
    """(edges, EDGE_FEATURES), (edges, EDGE_RATES), and each node's mean of `POOLED_COLUMNS`."""

    edges: np.ndarray
    rates: np.ndarray
    pooled: np.ndarray
    nodes: NodeMeasures


class LayerInput:
    """A graph's features, some of them pooled at the nodes. `rows` assembles them for edges."""

    def __init__(self, data: SignalGraph, weight: np.ndarray) -> None:
        self.arcs, self.ends = data.arcs, (data.graph.source, data.graph.target)
        degree = data.graph.degree(weight).astype(np.float32)
        self.edges, rates, pooled, nodes = gathered(data, data.rank, weight, degree)
        self.rates = np.hstack([rates, data.standing])
        self.nodes = np.hstack([node_features(data, degree, nodes), pooled])
        whole = graph_features(data, nodes)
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


@movable("network")
def gathered(
    data: SignalGraph, rank: np.ndarray, weight: np.ndarray, degree: np.ndarray
) -> Gathered:
    """Under (edges,) weights, whose (nodes,) sums are `degree`."""
    graph, arcs, k, count = data.graph, data.arcs, data.frequencies, np.diff(data.arcs.starts)
    ends = graph.source.astype(np.intp), graph.target.astype(np.intp)
    pair_scale, walked = walk_weights(*ends, weight, degree, count)
    means = neighbor_means(arcs, weight, data.signals, k)
    nodes = NodeMeasures.of(means, data.signals, data.loss_by_turn, (k % 2).astype(np.float32))
    walks, products = walk_sums(arcs, walked), edge_products(graph, data.signals, means, k)
    measures = EdgeMeasures(*ends, weight, graph.affinity, rank, pair_scale, walks, products)
    affinity_mean = (graph.degree(graph.affinity) / np.maximum(count, 1)).astype(np.float32)
    typical = np.median(nodes.length)
    edges = np.empty((graph.edge_count, EDGE_FEATURES), np.float32)
    rates = np.empty((graph.edge_count, EDGE_RATES), np.float32)

    def fill(rows: slice) -> None:
        part = EdgeMeasures(*(values[rows] for values in measures))
        columns = edge_columns(part, nodes, affinity_mean, typical)
        edges[rows], rates[rows] = (np.array(each).T for each in columns)

    list(map_threads(fill, zip(blocks(graph.edge_count, _EDGES_AT_ONCE))))
    entries = edges[:, 0][arcs.edge], arcs.edge, arcs.starts
    return Gathered(edges, rates, weighted_means(entries, edges[:, POOLED_COLUMNS]), nodes)


def weighted_means(entries: tuple, values: np.ndarray) -> np.ndarray:
    """Each node's mean of some rows of `values`. `entries` are those of a CSR matrix of weights."""
    weights = sparse.csr_array(entries, (len(entries[2]) - 1, len(values)))
    return (weights @ values) / (weights.sum(axis=1)[:, None] + np.float32(LEAST_WEIGHT))


def proposal_input(data: SignalGraph, known: np.ndarray) -> LayerInput:
    """Proposed edges have no weight, so they cannot vouch for each other."""
    return LayerInput(data, np.pad(known, (0, data.graph.edge_count - len(known))))
