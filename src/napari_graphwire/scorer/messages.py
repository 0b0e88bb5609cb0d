"""Message passing: what each node learns from its edges."""

from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.nn import MessagePassing


class WeightedSum(MessagePassing):
    """Each node's sum of what its arcs carry, under their weights; then the sum of the weights."""

    def __init__(self) -> None:
        super().__init__(aggr="sum")

    def forward(self, arcs: Tensor, carried: Tensor, weight: Tensor, nodes: int) -> Tensor:
        """`arcs` is (2, n): where each comes from, and where it arrives."""
        return self.propagate(arcs, carried=carried, weight=weight, size=(nodes, nodes))

    def propagate(self, *arguments: Any, **options: Any) -> Any:
        """Overridden so that torch-geometric leaves no generated file in the temporary folder."""
        return super().propagate(*arguments, **options)

    def message(self, carried: Tensor, weight: Tensor) -> Tensor:  # type: ignore[override]
        return torch.cat([carried * weight[:, None], weight[:, None]], dim=1)


class LearnedMessages(WeightedSum):
    """The same, but a network writes each message, and says how much attention it deserves."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.writer = nn.Linear(inputs, outputs + 1)

    propagate = WeightedSum.propagate  # torch-geometric looks for the override in each class

    def message(self, carried: Tensor, weight: Tensor) -> Tensor:  # type: ignore[override]
        written = self.writer(carried)
        attention = weight * written[:, -1].sigmoid()
        return super().message(nn.functional.silu(written[:, :-1]), attention)


def means_of(sums: Tensor) -> Tensor:
    """Weighted means from the output of either layer."""
    return sums[:, :-1] / (sums[:, -1:] + 1e-3)
