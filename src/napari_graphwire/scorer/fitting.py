"""Fit the Walk Pooling network to graphs whose true poses are known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.progress import Progress, span
from napari_graphwire.scorer.evidence import SignalGraph
from napari_graphwire.scorer.rewiring import with_proposals
from napari_graphwire.scorer.walk_pooling import (
    GRAPH_STATE,
    Layer,
    LayerInput,
    WalkPooling,
    proposal_input,
)
from napari_graphwire.volume.neighbors import borne_out, edge_geometry, near_deg

_ROWS_PER_GRAPH, _BATCH = 5000, 1024


@dataclass(frozen=True, eq=False)
class Example:
    """A graph, with (nodes, 3, 3) true poses (NaN for junk) and their point group."""

    data: SignalGraph
    poses: np.ndarray
    group: np.ndarray


def fit_walk_pooling(
    model: WalkPooling,
    examples: Sequence[Example],
    epochs: int,
    fresh: bool,
    seed: int,
    on_loss: Callable[[float], None],
    progress: Progress,
) -> None:
    """Train each layer in turn, in place. A model that is not `fresh` is only nudged."""
    rng = np.random.default_rng(seed)
    graphs = [example.data for example in examples]
    weights = [np.ones(data.graph.edge_count, np.float32) for data in graphs]
    # The head for proposals is trained twice: its own first choices make the second round's graphs.
    layers = [*map(model.layer, range(model.depth)), model.proposals, model.proposals]
    samples: list[tuple[Tensor, Tensor]] = []
    for index, layer in enumerate(layers):
        stage = span(progress, index / len(layers), (index + 1) / len(layers))
        message = f"Training, stage {index + 1} of {len(layers)}"
        adding = layer is model.proposals
        if index <= model.depth:
            samples.clear()
        inputs = []
        for row, (example, weight) in enumerate(zip(examples, weights, strict=True)):
            stage(message, 0.6 * row / len(examples))
            if adding:
                graphs[row] = with_proposals(graphs[row], weight, weight >= 0.5)
            inputs.append(proposal_input(graphs[row], weight))
            samples.append(_sample(example, graphs[row], inputs[-1], adding * len(weight), rng))
        rows, labels = map(torch.cat, zip(*samples, strict=True))
        for epoch, loss in enumerate(_descend(layer, rows, labels, epochs, fresh, rng)):
            on_loss(loss)
            stage(message, 0.6 + 0.4 * epoch / epochs)
        for row, evidence in enumerate(inputs):
            known = weights[row][: adding * len(weights[row])]
            scores = np.concatenate([known, layer.weigh(evidence, len(known))])
            kept = (np.arange(len(scores)) < len(known)) | (scores >= 0.5 * adding)
            graphs[row] = replace(graphs[row], graph=graphs[row].graph.select(kept))
            weights[row] = scores[kept]


def _sample(
    example: Example, data: SignalGraph, evidence: LayerInput, start: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    graph = data.graph
    rows = start + rng.permutation(graph.edge_count - start)[:_ROWS_PER_GRAPH]
    limit = near_deg(graph.node_count, data.neighbors)
    chosen = graph.select(rows)
    good = borne_out(chosen, *edge_geometry(chosen, example.poses, example.group), limit)
    return evidence.rows(rows), torch.from_numpy(good).float()


def _descend(
    layer: Layer, rows: Tensor, labels: Tensor, epochs: int, fresh: bool, rng: np.random.Generator
) -> Iterator[float]:
    """Minimise the cross entropy, which makes the outputs probabilities; yields each epoch's."""
    if fresh:
        layer.mean, layer.spread = rows.mean(dim=0), rows.std(dim=0) + 1e-2
    # Features of the whole graph are jittered, or the network would learn each graph by heart.
    jitter = torch.zeros(rows.shape[1])
    jitter[-GRAPH_STATE:] = 0.25 * layer.spread[-GRAPH_STATE:]
    noise = torch.Generator().manual_seed(int(rng.integers(2**31)))
    rate = 5e-3 if fresh else 5e-4
    optimizer = torch.optim.AdamW(layer.parameters(), rate, weight_decay=0.05)
    steps = -(-len(rows) // _BATCH)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs * steps)
    for _ in range(epochs):
        total = 0.0
        for batch in torch.from_numpy(rng.permutation(len(rows))).split(_BATCH):
            inputs = rows[batch] + jitter * torch.randn(len(batch), len(jitter), generator=noise)
            loss = torch.nn.functional.binary_cross_entropy_with_logits(
                layer(inputs), labels[batch]
            )
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            total += loss.item()
        yield total / steps
