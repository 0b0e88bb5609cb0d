"""The default scorer: a Walk Pooling network that has seen noise.

Each layer pools walks on the connection matrices under the edge weights of the layer before,
passes learned messages along the edges, with attention that starts from those weights,
and gives every edge a new weight: the probability that it joins neighbouring views at the right
angle. Each layer is trained on that label in turn, so any of them can end the network. A last head
judges edges that are proposed later.
"""

from importlib.resources import as_file, files
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.scorer.features import (
    EDGE_FEATURES,
    EDGE_RATES,
    GRAPH_FEATURES,
    GRAPH_RATES,
    NODE_FEATURES,
    SignalGraph,
    gather_features,
)
from napari_graphwire.scorer.messages import LearnedMessages, WeightedSum, means_of
from napari_graphwire.scorer.weight_files import damaged, fill_model, load_weights, save_weights

KIND = "default"
_MESSAGE_COLUMNS = [0, 3, 4, 5, 8, 9, 10, 14]
_NODE_STATE = NODE_FEATURES + len(_MESSAGE_COLUMNS)
GRAPH_STATE = GRAPH_FEATURES + len(_MESSAGE_COLUMNS)
_FORMAT_1_INPUTS = EDGE_FEATURES + 2 * _NODE_STATE + GRAPH_STATE
INPUTS = _FORMAT_1_INPUTS + GRAPH_RATES + EDGE_RATES
GRAPH_COLUMNS = slice(_FORMAT_1_INPUTS - GRAPH_STATE, _FORMAT_1_INPUTS + GRAPH_RATES)
ARC_INPUTS = EDGE_FEATURES + NODE_FEATURES
_ARCS_AT_ONCE = 16_384


class LayerInput:
    """A graph's features, some of them pooled at the nodes. `rows` assembles them for edges."""

    def __init__(self, data: SignalGraph, weight: np.ndarray) -> None:
        edges, nodes, whole, self.rates = map(torch.from_numpy, gather_features(data, weight))
        self.edges = edges
        self.ends = torch.from_numpy(np.stack([data.graph.source, data.graph.target])).long()
        carried, add_up = edges[:, _MESSAGE_COLUMNS], WeightedSum()
        forward, backward = (
            add_up(arcs, carried, edges[:, 0], len(nodes))
            for arcs in (self.ends, self.ends.flip(0))
        )
        pooled = means_of(forward + backward)
        self.arcs = data.arcs
        self.nodes = torch.cat([nodes, pooled], dim=1)
        self.whole = torch.cat([whole, pooled.mean(dim=0), torch.from_numpy(data.rates)])

    def rows(self, rows: slice | np.ndarray) -> Tensor:
        """(rows, INPUTS), the same whichever end is the source."""
        first, second = (self.nodes.index_select(0, end[rows]) for end in self.ends)
        whole = self.whole.expand(len(first), -1)
        parts = [
            self.edges[rows],
            torch.minimum(first, second),
            torch.maximum(first, second),
            whole,
            self.rates[rows],
        ]
        return torch.cat(parts, dim=1)

    def carried(self, arcs: slice | np.ndarray) -> Tensor:
        """(arcs, ARC_INPUTS): each arc's edge, and the node that it comes from."""
        edge, origin = (torch.from_numpy(c[arcs]) for c in (self.arcs.edge, self.arcs.origin))
        own = self.nodes[:, :NODE_FEATURES]
        return torch.cat([self.edges.index_select(0, edge), own.index_select(0, origin)], dim=1)


class Layer(nn.Module):
    """From assembled features, and what both ends have heard, to the logit of an edge's weight.

    `messages` is the length of a learned message. Scorer files of format 1 have none, and read
    fewer inputs.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, width: int, messages: int) -> None:
        super().__init__()
        inputs = INPUTS if messages else _FORMAT_1_INPUTS
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("spread", torch.ones(inputs))
        self.passing = LearnedMessages(ARC_INPUTS, messages) if messages else None
        self.perceptron = nn.Sequential(
            nn.Linear(inputs + 2 * messages, width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, 1),
        )

    def forward(self, rows: Tensor, first: Tensor, second: Tensor) -> Tensor:
        heard = [torch.minimum(first, second), torch.maximum(first, second)]
        return self.perceptron(torch.cat([self._standardised(rows), *heard], dim=1))[:, 0]

    def listen(self, carried: Tensor, weight: Tensor, node: Tensor, nodes: int) -> Tensor:
        """(nodes, messages): each node's weighted mean of the messages that reach it."""
        if self.passing is None:
            return torch.zeros(nodes, 0)
        return means_of(
            self.passing(node.expand(2, -1), self._standardised(carried), weight, nodes)
        )

    def _standardised(self, values: Tensor) -> Tensor:
        columns = min(values.shape[1], len(self.mean))
        return ((values[:, :columns] - self.mean[:columns]) / self.spread[:columns]).clamp(-6, 6)

    def weigh(self, features: LayerInput, start: int = 0) -> np.ndarray:
        """(edges - start,) probabilities."""
        starts, arriving = features.arcs.starts, torch.from_numpy(features.arcs.node).long()

        @torch.no_grad()
        def hear(nodes: slice) -> Tensor:
            arcs = slice(starts[nodes.start], starts[nodes.stop])
            carried, count = features.carried(arcs), nodes.stop - nodes.start
            return self.listen(carried, carried[:, 0], arriving[arcs] - nodes.start, count)

        @torch.no_grad()
        def block(rows: slice) -> np.ndarray:
            shifted = slice(start + rows.start, start + rows.stop)
            ends = (heard.index_select(0, end[shifted]) for end in features.ends)
            return self(features.rows(shifted), *ends).sigmoid().numpy()

        count = len(features.nodes)
        size = max(1, _ARCS_AT_ONCE * count // (len(arriving) + 1))
        heard = torch.cat(list(map_threads(hear, zip(blocks(count, size)))))
        parts = map_threads(block, zip(blocks(len(features.edges) - start, 4096)))
        return np.concatenate([np.zeros(0, np.float32), *parts])


class WalkPooling(nn.Module):
    def __init__(self, depth: int = 3, width: int = 48, messages: int = 15) -> None:
        super().__init__()
        self.depth, self.width, self.messages = depth, width, messages
        self.layers = nn.ModuleList(Layer(width, messages) for _ in range(depth))
        self.proposals = Layer(width, messages)

    def layer(self, index: int) -> Layer:
        layer = self.layers[index]
        assert isinstance(layer, Layer)
        return layer

    def score(self, data: SignalGraph, progress: Progress = silent) -> np.ndarray:
        """(edges,) probabilities for a nearest-neighbour graph."""
        weight = np.ones(data.graph.edge_count, np.float32)
        for index in range(self.depth):
            progress("Scoring edges", index / self.depth)
            weight = self.layer(index).weigh(LayerInput(data, weight))
        return weight

    def score_proposed(self, data: SignalGraph, known: np.ndarray) -> np.ndarray:
        """Probabilities for the edges after the first `len(known)`, which have those weights."""
        return self.proposals.weigh(proposal_input(data, known), len(known))


def proposal_input(data: SignalGraph, known: np.ndarray) -> LayerInput:
    """Proposed edges have no weight, so they cannot vouch for each other."""
    return LayerInput(data, np.pad(known, (0, data.graph.edge_count - len(known))))


def save_walk_pooling(model: WalkPooling, path: Path, training: dict) -> None:
    sizes = {"depth": model.depth, "width": model.width, "messages": model.messages}
    save_weights(path, KIND, sizes | {"training": training}, model.state_dict())


def load_walk_pooling(path: Path | None = None) -> WalkPooling:
    """The scorer in a file, or the shipped one."""
    if path is None:
        with as_file(files(__package__) / "default.safetensors") as shipped:
            return load_walk_pooling(shipped)
    _, config, tensors = load_weights(path, KIND)
    match {"messages": 0} | config:  # format 1 knew no learned messages
        case {"depth": int(depth), "width": int(width), "messages": int(messages)} if (
            0 < depth <= 16 and 0 < width <= 1024 and 0 <= messages <= 1024
        ):
            model = WalkPooling(depth, width, messages)
            fill_model(model, tensors, path)
            return model
    raise damaged(path, "its depth or width is missing or out of range")
