"""What the Walk Pooling network is shown of each edge, given the current edge weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.graph import Graph
from napari_graphwire.graph.transport import Arcs, arcs_of, edge_products, neighbor_means

EDGE_FEATURES, NODE_FEATURES, GRAPH_FEATURES = 19, 6, 3


@dataclass(frozen=True, eq=False)
class SignalGraph:
    """A graph whose nodes carry steerable signals, as `nearest_neighbors` takes them."""

    graph: Graph
    signals: np.ndarray
    frequencies: np.ndarray
    offset: np.ndarray
    neighbors: int

    @cached_property
    def arcs(self) -> Arcs:
        return arcs_of(self.graph)

    @cached_property
    def rank(self) -> np.ndarray:
        """(edges, 2) log place of an edge among those of each end, by affinity: best, worst."""
        arcs = self.arcs
        node, affinity = arcs.node, self.graph.affinity[arcs.edge].astype(float)
        order = np.argsort(node - (affinity - affinity.min()) / (1.001 * np.ptp(affinity) + 1e-9))
        place = np.empty((self.graph.edge_count, 2), np.float32)
        side = (node < arcs.origin)[order].astype(int)
        place[arcs.edge[order], side] = np.arange(len(order)) - arcs.starts[node] + 1
        return np.log(np.stack([place.min(axis=1), place.max(axis=1)], axis=1) / self.neighbors)


def gather_evidence(
    data: SignalGraph, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features of the edges (edges, 19), the nodes (nodes, 6) and the whole graph (3,)."""
    graph = data.graph
    ends = graph.source, graph.target
    degree = graph.degree(weight).astype(np.float32)
    scale = (degree + 0.5) ** -0.5
    pair_scale = scale[graph.source] * scale[graph.target]
    # Light edges are skipped by the walks: they cost as much as the others and add little.
    heaviest = np.minimum(*((degree / np.maximum(graph.degree(), 1))[end] for end in ends))
    walk_weight = np.where(weight >= 0.25 * heaviest, weight * pair_scale, 0)
    walks = walk_sums(data.arcs, walk_weight) / pair_scale[:, None, None]

    means = neighbor_means(data.arcs, weight, data.signals, data.frequencies)
    length = np.sum(np.abs(means) ** 2, axis=1) + 1e-9
    own = np.sum((means * data.signals.conj()).real, axis=1)
    fit = own - length / 2
    both, forward, backward = edge_products(graph, data.signals, means, data.frequencies).T
    distance = np.maximum(length[graph.source] + length[graph.target] - 2 * both, 0)
    # How much better each end is explained by the other's neighbourhood than by its own.
    lost = (
        forward - length[graph.target] / 2 - fit[graph.source],
        backward - length[graph.source] / 2 - fit[graph.target],
    )
    typical = np.median(length)
    affinity_mean = graph.degree(graph.affinity) / np.maximum(graph.degree(), 1)

    columns = [weight, *data.rank.T]
    for steps in walks.transpose(1, 2, 0):
        total = np.maximum(steps[0], 0) + 2e-3
        columns += [
            np.log(total),
            steps[1] / total,
            steps[3] / total,
            np.hypot(steps[3], steps[4]) / total,
            np.log(steps[5] + 2e-3),
        ]
    columns += [
        np.log(distance + 0.01),
        np.log(distance / typical + 1e-3),
        np.log(distance / (length[graph.source] + length[graph.target]) + 1e-3),
        np.arcsinh(np.minimum(*lost)),
        np.arcsinh(np.maximum(*lost)),
        np.arcsinh(graph.affinity - sum(affinity_mean[end] for end in ends) / 2),
    ]
    nodes = [
        np.log(degree / data.neighbors + 0.01),
        np.log(graph.degree() / data.neighbors + 0.01),
        np.log(length / typical + 1e-3),
        own / (length + 0.05 * typical),
        np.arcsinh(fit / 4),
        np.log(data.offset / (np.median(data.offset) + 1e-9) + 1e-3),
    ]
    share = np.clip(data.neighbors / graph.node_count, 1e-3, 0.15)
    whole = [np.log(share), np.log(np.clip(data.neighbors, 8, 120)), np.log(min(typical, 300))]
    edge_rows, node_rows = (np.array(c, np.float32).T.copy() for c in (columns, nodes))
    return edge_rows, node_rows, np.array(whole, np.float32)
