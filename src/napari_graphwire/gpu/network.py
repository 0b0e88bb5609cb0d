"""A layer of the Walk Pooling network, and the features that it takes."""

import numpy as np
import torch

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import chosen_device
from napari_graphwire.gpu.edges import means_of, node_sums, products_across, walks_along
from napari_graphwire.gpu.tensors import download, resident, upload
from napari_graphwire.scorer.features import (
    NODE_FEATURES,
    EdgeMeasures,
    NodeMeasures,
    SignalGraph,
    edge_columns,
    walk_weights,
)
from napari_graphwire.scorer.inputs import LEAST_WEIGHT, POOLED_COLUMNS, Gathered, LayerInput
from napari_graphwire.scorer.scoring import Weights
from napari_graphwire.scorer.walk_pooling import Layer

_EDGES_AT_ONCE = 2**17


def gathered(
    data: SignalGraph, rank: np.ndarray, weight: np.ndarray, degree: np.ndarray
) -> Gathered:
    graph, arcs, k = data.graph, data.arcs, data.frequencies
    columns = graph.source, graph.target, graph.affinity, rank, arcs.edge, data.signals
    source, target, affinity, places, edge, signals = map(resident, columns)
    weights, count = upload(weight), upload(np.diff(arcs.starts))
    pair_scale, walked = walk_weights(source, target, weights, upload(degree), count)
    means = means_of(arcs, weights, signals, k)
    nodes = NodeMeasures.of(means, signals, resident(data.loss_by_turn), upload(k % 2).float())
    walks, products = walks_along(arcs, walked), products_across(graph, signals, means, k)
    measures = EdgeMeasures(source, target, weights, affinity, places, pair_scale, walks, products)
    affinity_mean = node_sums(arcs, affinity[edge]) / count.clamp(min=1)
    typical = (nodes.length.median() - (-nodes.length).median()) / 2  # each is a lower median
    found = edge_columns(measures, nodes, affinity_mean, typical)
    edges, rates = (torch.stack(each, dim=1) for each in found)
    sums = node_sums(arcs, (edges[:, upload(np.array(POOLED_COLUMNS))] * weights[:, None])[edge])
    pooled = sums / (node_sums(arcs, weights[edge]) + LEAST_WEIGHT)[:, None]
    measured = NodeMeasures(*map(download, nodes))
    return Gathered(download(edges), download(rates), download(pooled), measured)


@torch.no_grad()
def weigh(layer: Weights, features: LayerInput, start: int = 0) -> np.ndarray:
    network, arcs = Layer.of(layer).to(chosen_device.get()), features.arcs
    arrays = features.edges, features.nodes, features.whole, features.rates
    edges, nodes, whole, rates = map(upload, arrays)
    node, origin, edge, *ends = map(resident, (arcs.node, arcs.origin, arcs.edge, *features.ends))
    carried = torch.cat([edges[edge], nodes[origin, :NODE_FEATURES]], dim=1)
    heard = network.listen(carried, carried[:, 0], node, len(nodes))
    scores = edges.new_empty(len(edges) - start)
    for block in blocks(len(scores), _EDGES_AT_ONCE):
        rows = slice(start + block.start, start + block.stop)
        source, target = (end[rows] for end in ends)
        first, second = nodes[source], nodes[target]
        parts = [edges[rows], first.minimum(second), first.maximum(second)]
        values = torch.cat([*parts, whole.expand(len(first), -1), rates[rows]], dim=1)
        scores[block] = network(values, heard[source], heard[target]).sigmoid()
    return download(scores)
