"""The default scorer: a Walk Pooling network that has seen noise.

Each layer pools walks on the connection matrices under the edge weights of the layer before,
passes learned messages along the edges, with attention that starts from those weights,
and gives every edge a new weight: the probability that it joins neighbouring views at the right
angle. Each layer is trained on that label in turn, so any of them can end the network. A last head
judges edges that are proposed later.

This is the network as it is trained, and as it runs on a GPU. `scoring` runs it on the CPU.
"""

from pathlib import Path
from typing import Self

import torch
from torch import Tensor, nn

from napari_graphwire.scorer.inputs import ARC_INPUTS, CLIPPED_AT, INPUTS
from napari_graphwire.scorer.messages import LearnedMessages, means_of
from napari_graphwire.scorer.scoring import KIND, Scorer, Weights
from napari_graphwire.scorer.weight_files import save_weights


class Layer(nn.Module):
    """From assembled features, and what both ends have heard, to the logit of an edge's weight.

    `messages` is the length of a learned message. Scorer files of format 1 have none. Older
    files read only the first `inputs`.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, width: int, messages: int, inputs: int = INPUTS) -> None:
        super().__init__()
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
            return carried.new_zeros(nodes, 0)
        return means_of(
            self.passing(node.expand(2, -1), self._standardised(carried), weight, nodes)
        )

    def _standardised(self, values: Tensor) -> Tensor:
        columns = min(values.shape[1], len(self.mean))
        values = (values[:, :columns] - self.mean[:columns]) / self.spread[:columns]
        return values.clamp(-CLIPPED_AT, CLIPPED_AT)

    @property
    def weights(self) -> Weights:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}

    @classmethod
    def of(cls, weights: Weights) -> Self:
        messages = len(weights.get("passing.writer.bias", [0])) - 1
        with torch.device("meta"):  # No first weights are drawn.
            layer = cls(len(weights["perceptron.0.bias"]), messages, len(weights["mean"]))
        layer.load_state_dict({k: torch.tensor(v) for k, v in weights.items()}, assign=True)
        return layer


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

    @property
    def scorer(self) -> Scorer:
        return Scorer([self.layer(k).weights for k in range(self.depth)], self.proposals.weights)

    @classmethod
    def of(cls, scorer: Scorer) -> Self:
        proposals = Layer.of(scorer.proposals)
        messages = proposals.passing.writer.out_features - 1 if proposals.passing else 0
        with torch.device("meta"):
            model = cls(len(scorer.layers), len(scorer.proposals["perceptron.0.bias"]), messages)
        model.layers, model.proposals = nn.ModuleList(map(Layer.of, scorer.layers)), proposals
        return model


def save_walk_pooling(model: WalkPooling, path: Path, training: dict) -> None:
    sizes = {"depth": model.depth, "width": model.width, "messages": model.messages}
    sizes["inputs"] = len(model.proposals.mean)
    save_weights(path, KIND, sizes | {"training": training}, model.state_dict())
