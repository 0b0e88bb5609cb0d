"""What the Walk Pooling network is shown of each edge, given the current edge weights.

The offsets and limits below only keep logarithms finite and inputs within the range seen in
training. They are part of the scorer's file format: trained weights depend on every one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from napari_graphwire.compute.devices import Array, library_of
from napari_graphwire.graph.ranking import places_at_ends
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import Arcs, arcs_of
from napari_graphwire.poses.pose_graph import near_deg

EDGE_FEATURES, NODE_FEATURES, GRAPH_FEATURES = 19, 6, 3
# These say how quickly an image changes with its view. Scorer files of format 1 do without them.
EDGE_RATES, GRAPH_RATES = 4, 7
STANDINGS = 3  # of an edge's affinity in the whole graph. Files of formats 1 and 2 do without them.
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
    def standing(self) -> np.ndarray:
        """(edges, STANDINGS) its affinity, and the lower and higher of its ends' mean ones.

        They are in standard deviations from the graph's median.
        """
        graph = self.graph
        own = (graph.affinity - np.median(graph.affinity)) / (graph.affinity.std() + 1e-9)
        means = graph.degree(own) / np.maximum(graph.degree(), 1)
        ends = means[graph.source], means[graph.target]
        return np.stack([own, np.minimum(*ends), np.maximum(*ends)], axis=1, dtype=np.float32)

    @cached_property
    def rank(self) -> np.ndarray:
        """(edges, 2) log place of an edge among those of each end, by affinity: best, worst."""
        places = places_at_ends(self.arcs, self.graph.affinity).T
        return np.log(np.stack([np.minimum(*places), np.maximum(*places)], 1) / self.neighbors)


class NodeMeasures(NamedTuple):
    """(nodes,) each, of the mean of a node's neighbours.

    Attributes:
        length: Its squared length.
        own: Its match with the node's signal.
        loss: What a good edge's widest turn costs it.
        odd_share: The share of its power in odd frequencies.
    """

    length: Array
    own: Array
    loss: Array
    odd_share: Array

    @classmethod
    def of(cls, means: Array, signals: Array, loss_by_turn: Array, is_odd: Array) -> Self:
        power = means.real**2 + means.imag**2
        length, own = power.sum(1) + 1e-9, (means * signals.conj()).real.sum(1)
        return cls(length, own, power @ loss_by_turn + 1e-3, (power @ is_odd) / length)


class EdgeMeasures(NamedTuple):
    """A row for each edge.

    Attributes:
        rank: As `SignalGraph.rank`.
        walks: The `walk_sums` under `walk_weights`.
        products: The `edge_products` of the signals and their neighbours' means.
    """

    source: Array
    target: Array
    weight: Array
    affinity: Array
    rank: Array
    pair_scale: Array
    walks: Array
    products: Array


def walk_weights(
    source: Array, target: Array, weight: Array, degree: Array, count: Array
) -> tuple[Array, Array]:
    """(edges,) the scale that evens out the (nodes,) degrees, and the weight that walks take."""
    xp, scale, mean = library_of(weight), (degree + 0.5) ** -0.5, degree / count.clip(min=1)
    pair_scale = scale[source] * scale[target]
    # Light edges are skipped by the walks: they cost as much as the others and add little.
    heavy = weight >= _LIGHT_EDGE * xp.minimum(mean[source], mean[target])
    return pair_scale, xp.where(heavy, weight * pair_scale, 0)


def edge_columns(
    edges: EdgeMeasures, nodes: NodeMeasures, affinity_mean: Array, typical: Array
) -> tuple[list[Array], list[Array]]:
    """`EDGE_FEATURES` and `EDGE_RATES` columns. `typical` is the median of the nodes' lengths."""
    xp, i, j = library_of(edges.weight), edges.source, edges.target
    (length, own, loss, odd_share), (both, forward, backward) = nodes, edges.products.T
    distance, fit = (length[i] + length[j] - 2 * both).clip(min=0), own - length / 2
    # How much better each end is explained by the other's neighbourhood than by its own.
    lost = forward - length[j] / 2 - fit[i], backward - length[i] / 2 - fit[j]
    features = [
        edges.weight,
        *edges.rank.T,
        *_walk_columns(xp.moveaxis(edges.walks, 0, -1) / edges.pair_scale),
        xp.log(distance + 0.01),
        xp.log(distance / typical + 1e-3),
        xp.log(distance / (length[i] + length[j]) + 1e-3),
        xp.arcsinh(xp.minimum(*lost)),
        xp.arcsinh(xp.maximum(*lost)),
        xp.arcsinh(edges.affinity - (affinity_mean[i] + affinity_mean[j]) / 2),
    ]
    rates = [
        xp.log(distance / (loss[i] + loss[j]) + 1e-2),
        xp.log(xp.minimum(loss[i], loss[j])),
        xp.log(xp.maximum(loss[i], loss[j])),
        xp.log(odd_share[i] + odd_share[j] + 1e-2),
    ]
    return features, rates


def _walk_columns(walks: Array) -> Iterator[Array]:
    """From the (2, 6, edges) sums over walks of two and of three steps."""
    xp = library_of(walks)
    for sums in walks:
        total = sums[0].clip(min=0) + 2e-3
        yield from (xp.log(total), sums[1] / total, sums[3] / total)
        yield from (xp.sqrt(sums[3] ** 2 + sums[4] ** 2) / total, xp.log(sums[5] + 2e-3))


def node_features(data: SignalGraph, degree: np.ndarray, nodes: NodeMeasures) -> np.ndarray:
    """(nodes, NODE_FEATURES)."""
    length, own, typical = nodes.length, nodes.own, np.median(nodes.length)
    columns = [
        np.log(degree / data.neighbors + 0.01),
        np.log(np.diff(data.arcs.starts) / data.neighbors + 0.01),
        np.log(length / typical + 1e-3),
        own / (length + 0.05 * typical),
        np.arcsinh((own - length / 2) / 4),
        np.log(data.offset / (np.median(data.offset) + 1e-9) + 1e-3),
    ]
    return np.array(columns, np.float32).T.copy()


def graph_features(data: SignalGraph, nodes: NodeMeasures) -> np.ndarray:
    """(GRAPH_FEATURES,)."""
    share = np.clip(data.neighbors / data.graph.node_count, 1e-3, 0.15)
    values = share, np.clip(data.neighbors, 8, 120), min(np.median(nodes.length), 300)
    return np.array([np.log(value) for value in values], np.float32)
