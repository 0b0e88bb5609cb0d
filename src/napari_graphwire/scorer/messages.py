"""Message passing: what each node learns from its edges."""

from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing

from napari_graphwire.scorer.inputs import LEAST_WEIGHT


class LearnedMessages(MessagePassing):
    """A network writes each arc's message, and says how much attention it deserves."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(aggr="sum")
        self.writer = nn.Linear(inputs, outputs + 1)

    def forward(self, arcs: Tensor, carried: Tensor, weight: Tensor, nodes: int) -> Tensor:
        """Each node's weighted sum of its messages; then the sum of their weights.

        `arcs` is (2, n): where each comes from, and where it arrives.
        """
        return self.propagate(arcs, carried=carried, weight=weight, size=(nodes, nodes))

    def propagate(self, *arguments: Any, **options: Any) -> Any:
        """Overridden so that torch-geometric leaves no generated file in the temporary folder."""
        return super().propagate(*arguments, **options)

    def message(self, carried: Tensor, weight: Tensor) -> Tensor:  # type: ignore[override]
        written = self.writer(carried)
        attention = (weight * written[:, -1].sigmoid())[:, None]
        return torch.cat([nn.functional.silu(written[:, :-1]) * attention, attention], dim=1)


def means_of(sums: Tensor) -> Tensor:
    """Weighted means from that layer's output."""
    return sums[:, :-1] / (sums[:, -1:] + LEAST_WEIGHT)
