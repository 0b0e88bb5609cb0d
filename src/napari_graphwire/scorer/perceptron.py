"""The small network that turns an edge's features into a probability, and its training."""

from collections.abc import Callable

import numpy as np
import torch

from napari_graphwire.compute.context import computing
from napari_graphwire.core.progress import Progress, silent

_WIDTH = 32
_BATCH = 512
_PEAK_RATE = 0.02  # the highest learning rate of the schedule


class Perceptron(torch.nn.Module):
    """Two hidden layers on standardised features. `forward` gives logits."""

    mean: torch.Tensor
    spread: torch.Tensor

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("spread", torch.ones(inputs))
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(inputs, _WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(_WIDTH, _WIDTH),
            torch.nn.ReLU(),
            torch.nn.Linear(_WIDTH, 1),
        )

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return self.layers((features - self.mean) / self.spread).squeeze(-1)

    @torch.no_grad()
    def probability(self, features: np.ndarray) -> np.ndarray:
        """(rows, inputs) features to (rows,) float32 probabilities."""
        return self(torch.from_numpy(features).float()).sigmoid().numpy()


def fit_perceptron(
    features: np.ndarray,
    labels: np.ndarray,
    epochs: int,
    seed: int,
    on_loss: Callable[[float], None] | None = None,
    progress: Progress = silent,
) -> Perceptron:
    """Minimise the binary cross entropy on (rows, inputs) features and (rows,) bool labels."""
    inputs, targets = torch.from_numpy(features).float(), torch.from_numpy(labels).float()
    with computing(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        model = Perceptron(inputs.shape[1])
        model.mean, model.spread = inputs.mean(0), inputs.std(0) + 1e-3
        optimizer = torch.optim.Adam(model.parameters(), fused=True)
        steps = epochs * -(-len(inputs) // _BATCH)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _PEAK_RATE, total_steps=steps)
        for epoch in range(epochs):
            progress("Training the scorer", epoch / epochs)
            total = 0.0
            for rows in torch.randperm(len(inputs)).split(_BATCH):
                loss = torch.nn.functional.binary_cross_entropy_with_logits(
                    model(inputs[rows]), targets[rows]
                )
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
                schedule.step()
                total += loss.item() * len(rows)
            if on_loss is not None:
                on_loss(total / len(inputs))
    return model
