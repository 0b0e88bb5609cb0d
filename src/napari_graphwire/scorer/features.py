"""What the Walk Pooling network is shown of each edge, given the current edge weights.

The offsets and limits below only keep logarithms finite and inputs within the range seen in
training. They are part of the scorer's file format: trained weights depend on every one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.ranking import places_at_ends
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import Arcs, arcs_of, edge_products, neighbor_means
from napari_graphwire.poses.pose_graph import near_deg

EDGE_FEATURES, NODE_FEATURES, GRAPH_FEATURES = 19, 6, 3
# These say how quickly an image changes with its view. Scorer files of format 1 do without them.
EDGE_RATES, GRAPH_RATES = 4, 7
_LIGHT_EDGE = 0.25  # of the mean weight at the lighter end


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
    def loss_by_turn(self) -> np.ndarray:
        """(components,) the share of a match that a turn by a good edge's widest angle costs.

        A tilt out of the plane changes an image about as quickly as a turn in it, so this ties
        differences between signals to angles between views.
        """
        limit = np.radians(near_deg(self.graph.node_count, self.neighbors))
        return (1 - np.cos(self.frequencies * limit)).astype(np.float32)

    @cached_property
    def rates(self) -> np.ndarray:
        """(GRAPH_RATES,) what turns cost the typical clean match, against the noise in a match."""
        seen = np.mean(np.abs(self.signals) ** 2, axis=0)
        # This undoes `matching_signals`, where seen = 2 p (1 + p) / (1 + 2 p) for signal power p.
        power = (seen - 1 + np.sqrt(1 + seen**2)) / 2
        match, noise = seen * power / (1 + power), np.sqrt(np.sum(seen**2) / 2) + 1e-9
        k, loss = self.frequencies, self.loss_by_turn
        parts = [loss, 2 * loss * (2 - loss), k > 0, k % 2, k == 0, k == 2]
        costs = [np.log(match @ part / noise + 1e-3) for part in parts]
        return np.array([*costs, np.log(noise)], np.float32)

    @cached_property
    def rank(self) -> np.ndarray:
        """(edges, 2) log place of an edge among those of each end, by affinity: best, worst."""
        return np.log(np.sort(places_at_ends(self.arcs, self.graph.affinity)) / self.neighbors)


def gather_features(data: SignalGraph, weight: np.ndarray) -> tuple[np.ndarray, ...]:
    """Features of the edges, the nodes and the whole graph; then (edges, EDGE_RATES)."""
    graph = data.graph
    ends = graph.source, graph.target
    degree = graph.degree(weight).astype(np.float32)
    scale = (degree + 0.5) ** -0.5
    pair_scale = scale[graph.source] * scale[graph.target]
    # Light edges are skipped by the walks: they cost as much as the others and add little.
    heaviest = np.minimum(*((degree / np.maximum(graph.degree(), 1))[end] for end in ends))
    walk_weight = np.where(weight >= _LIGHT_EDGE * heaviest, weight * pair_scale, 0)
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
    power = np.abs(means) ** 2
    first, second = ((power @ data.loss_by_turn + 1e-3)[end] for end in ends)
    odd_share = (power @ (data.frequencies % 2).astype(np.float32)) / length
    rates = [
        np.log(distance / (first + second) + 1e-2),
        np.log(np.minimum(first, second)),
        np.log(np.maximum(first, second)),
        np.log(sum(odd_share[end] for end in ends) + 1e-2),
    ]
    return tuple(np.array(c, np.float32).T.copy() for c in (columns, nodes, whole, rates))
