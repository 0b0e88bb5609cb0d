"""The default scorer: a Walk Pooling network that has seen noise.

Each layer pools walks on the connection matrices under the edge weights of the layer before,
passes messages along the edges with those weights as attention, and gives every edge a new weight:
the probability that it joins neighbouring views at the right angle. Each layer is trained on that
label in turn, so any of them can end the network. A last head judges edges that are proposed later.
"""

from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing

from napari_graphwire.compute import blocks, map_threads
from napari_graphwire.progress import Progress, silent
from napari_graphwire.scorer.evidence import (
    EDGE_FEATURES,
    GRAPH_FEATURES,
    NODE_FEATURES,
    SignalGraph,
    gather_evidence,
)
from napari_graphwire.scorer.files import damaged, fill_model, load_weights, save_weights

KIND = "default"
_MESSAGE_COLUMNS = [0, 3, 4, 5, 8, 9, 10, 14]
_NODE_STATE = NODE_FEATURES + len(_MESSAGE_COLUMNS)
GRAPH_STATE = GRAPH_FEATURES + len(_MESSAGE_COLUMNS)
INPUTS = EDGE_FEATURES + 2 * _NODE_STATE + GRAPH_STATE


class _AttentionMean(MessagePassing):
    """Each node's mean of its edges' features, under the edges' learned weights."""

    def __init__(self) -> None:
        super().__init__(aggr="sum")

    def forward(self, edge_index: Tensor, features: Tensor, weight: Tensor, nodes: int) -> Tensor:
        carried = torch.cat([features, torch.ones(len(features), 1)], dim=1)
        forward, backward = (
            self.propagate(index, carried=carried, weight=weight, size=(nodes, nodes))
            for index in (edge_index, edge_index.flip(0))
        )
        sums = forward + backward
        return sums[:, :-1] / (sums[:, -1:] + 1e-3)

    def propagate(self, *arguments: Any, **options: Any) -> Any:
        """Overridden so that torch-geometric leaves no generated file in the temporary folder."""
        return super().propagate(*arguments, **options)

    def message(self, carried: Tensor, weight: Tensor) -> Tensor:  # type: ignore[override]
        return carried * weight[:, None]


class LayerInput:
    """A graph's evidence after message passing; `rows` assembles it for some of the edges."""

    def __init__(self, data: SignalGraph, weight: np.ndarray) -> None:
        edges, nodes, whole = map(torch.from_numpy, gather_evidence(data, weight))
        self.edges = edges
        self.ends = torch.from_numpy(np.stack([data.graph.source, data.graph.target])).long()
        pooled = _AttentionMean()(self.ends, edges[:, _MESSAGE_COLUMNS], edges[:, 0], len(nodes))
        self.nodes = torch.cat([nodes, pooled], dim=1)
        self.whole = torch.cat([whole, pooled.mean(dim=0)])

    def rows(self, rows: slice | np.ndarray) -> Tensor:
        """(rows, INPUTS), the same whichever end is the source."""
        first, second = (self.nodes.index_select(0, end[rows]) for end in self.ends)
        whole = self.whole.expand(len(first), -1)
        parts = [
            self.edges[rows],
            torch.minimum(first, second),
            torch.maximum(first, second),
            whole,
        ]
        return torch.cat(parts, dim=1)


class Layer(nn.Module):
    """From assembled evidence to the logit of an edge's weight."""

    mean: Tensor
    spread: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(INPUTS))
        self.register_buffer("spread", torch.ones(INPUTS))
        self.perceptron = nn.Sequential(
            nn.Linear(INPUTS, width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, 1),
        )

    def forward(self, rows: Tensor) -> Tensor:
        return self.perceptron(((rows - self.mean) / self.spread).clamp(-6, 6))[:, 0]

    def weigh(self, evidence: LayerInput, start: int = 0) -> np.ndarray:
        """(edges - start,) probabilities."""

        @torch.no_grad()
        def block(rows: slice) -> np.ndarray:
            shifted = slice(start + rows.start, start + rows.stop)
            return self(evidence.rows(shifted)).sigmoid().numpy()

        parts = map_threads(block, zip(blocks(len(evidence.edges) - start, 4096)))
        return np.concatenate([np.zeros(0, np.float32), *parts])


class WalkPooling(nn.Module):
    def __init__(self, depth: int = 3, width: int = 48) -> None:
        super().__init__()
        self.depth, self.width = depth, width
        self.layers = nn.ModuleList(Layer(width) for _ in range(depth))
        self.proposals = Layer(width)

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
    config = {"depth": model.depth, "width": model.width, "training": training}
    save_weights(path, KIND, config, model.state_dict())


def load_walk_pooling(path: Path | None = None) -> WalkPooling:
    """The scorer in a file, or the shipped one."""
    if path is None:
        with as_file(files(__package__) / "default.safetensors") as shipped:
            return load_walk_pooling(shipped)
    _, config, tensors = load_weights(path, KIND)
    match config:
        case {"depth": int(depth), "width": int(width)} if 0 < depth <= 16 and 0 < width <= 1024:
            model = WalkPooling(depth, width)
            fill_model(model, tensors, path)
            return model
    raise damaged(path, "its depth or width is missing or out of range")
