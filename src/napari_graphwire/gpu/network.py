"""A layer of the Walk Pooling network."""

import numpy as np
import torch

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import chosen_device
from napari_graphwire.gpu.tensors import download, resident, upload
from napari_graphwire.scorer.features import NODE_FEATURES
from napari_graphwire.scorer.inputs import LayerInput
from napari_graphwire.scorer.scoring import Weights
from napari_graphwire.scorer.walk_pooling import Layer

_EDGES_AT_ONCE = 2**17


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
