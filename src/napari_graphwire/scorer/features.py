"""What the Walk Pooling network is shown of each edge, given the current edge weights.

The offsets and limits below only keep logarithms finite and inputs within the range seen in
training. They are part of the scorer's file format: trained weights depend on every one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.connection_walks import walk_sums
from napari_graphwire.graph.ranking import places_at_ends
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import Arcs, arcs_of, edge_products, neighbor_means
from napari_graphwire.poses.pose_graph import near_deg

EDGE_FEATURES, NODE_FEATURES, GRAPH_FEATURES = 19, 6, 3
# These say how quickly an image changes with its view. Scorer files of format 1 do without them.
EDGE_RATES, GRAPH_RATES = 4, 7
_EDGES_AT_ONCE = 16_384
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
        places = places_at_ends(self.arcs, self.graph.affinity).T
        return np.log(np.stack([np.minimum(*places), np.maximum(*places)], 1) / self.neighbors)


def gather_features(data: SignalGraph, weight: np.ndarray) -> tuple[np.ndarray, ...]:
    """Features of the edges, the nodes and the whole graph; then (edges, EDGE_RATES)."""
    graph = data.graph
    ends, count = (graph.source, graph.target), np.diff(data.arcs.starts)
    degree = graph.degree(weight).astype(np.float32)
    scale = (degree + 0.5) ** -0.5
    pair_scale = scale[graph.source] * scale[graph.target]
    # Light edges are skipped by the walks: they cost as much as the others and add little.
    heaviest = np.minimum(*((degree / np.maximum(count, 1))[end] for end in ends))
    walks = walk_sums(data.arcs, np.where(weight >= _LIGHT_EDGE * heaviest, weight * pair_scale, 0))

    means = neighbor_means(data.arcs, weight, data.signals, data.frequencies)
    power = means.real**2 + means.imag**2
    length = power.sum(axis=1) + 1e-9
    own = np.sum((means * data.signals.conj()).real, axis=1)
    fit, typical = own - length / 2, np.median(length)
    products, rank = edge_products(graph, data.signals, means, data.frequencies), data.rank
    affinity_mean = (graph.degree(graph.affinity) / np.maximum(count, 1)).astype(np.float32)
    loss = power @ data.loss_by_turn + 1e-3
    odd_share = (power @ (data.frequencies % 2).astype(np.float32)) / length
    edges = np.empty((graph.edge_count, EDGE_FEATURES), np.float32)
    rates = np.empty((graph.edge_count, EDGE_RATES), np.float32)

    def fill(rows: slice) -> None:
        i, j = (end[rows].astype(np.intp) for end in ends)
        both, forward, backward = products[rows].T
        distance = np.maximum(length[i] + length[j] - 2 * both, 0)
        # How much better each end is explained by the other's neighbourhood than by its own.
        lost = forward - length[j] / 2 - fit[i], backward - length[i] / 2 - fit[j]
        columns = [
            weight[rows],
            *rank[rows].T,
            *_walk_columns(walks[rows].transpose(1, 2, 0) / pair_scale[rows]),
            np.log(distance + 0.01),
            np.log(distance / typical + 1e-3),
            np.log(distance / (length[i] + length[j]) + 1e-3),
            np.arcsinh(np.minimum(*lost)),
            np.arcsinh(np.maximum(*lost)),
            np.arcsinh(graph.affinity[rows] - (affinity_mean[i] + affinity_mean[j]) / 2),
        ]
        edges[rows] = np.array(columns).T
        columns = [
            np.log(distance / (loss[i] + loss[j]) + 1e-2),
            np.log(np.minimum(loss[i], loss[j])),
            np.log(np.maximum(loss[i], loss[j])),
            np.log(odd_share[i] + odd_share[j] + 1e-2),
        ]
        rates[rows] = np.array(columns).T

    list(map_threads(fill, zip(blocks(graph.edge_count, _EDGES_AT_ONCE))))
    nodes = [
        np.log(degree / data.neighbors + 0.01),
        np.log(count / data.neighbors + 0.01),
        np.log(length / typical + 1e-3),
        own / (length + 0.05 * typical),
        np.arcsinh(fit / 4),
        np.log(data.offset / (np.median(data.offset) + 1e-9) + 1e-3),
    ]
    share = np.clip(data.neighbors / graph.node_count, 1e-3, 0.15)
    whole = [np.log(share), np.log(np.clip(data.neighbors, 8, 120)), np.log(min(typical, 300))]
    return edges, np.array(nodes, np.float32).T.copy(), np.array(whole, np.float32), rates


def _walk_columns(walks: np.ndarray) -> Iterator[np.ndarray]:
    """From the (2, 6, edges) sums over walks of two and of three steps."""
    for sums in walks:
        total = np.maximum(sums[0], 0) + 2e-3
        yield from (np.log(total), sums[1] / total, sums[3] / total)
        yield from (np.sqrt(sums[3] ** 2 + sums[4] ** 2) / total, np.log(sums[5] + 2e-3))
