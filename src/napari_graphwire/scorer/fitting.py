"""Fit the Walk Pooling network to graphs whose true poses are known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.poses.pose_graph import borne_out, edge_geometry, near_deg
from napari_graphwire.scorer.cut_and_add import with_proposals
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.inputs import ARC_INPUTS, GRAPH_COLUMNS, LayerInput, proposal_input
from napari_graphwire.scorer.scoring import weigh
from napari_graphwire.scorer.walk_pooling import Layer, WalkPooling

_ROWS_PER_GRAPH, _BATCH = 1200, 512
_ARCS_PER_END = 10
_JITTER = 0.3  # in standard deviations
_LEARNING_RATE = 5e-3  # for a new network
_TUNING_RATE = 5e-4  # for fine-tuning, which should only nudge it
_WEIGHT_DECAY = 0.05  # keeps the network from leaning on any one feature


@dataclass(frozen=True, eq=False)
class Example:
    """A graph, with (nodes, 3, 3) true poses (NaN for junk) and their point group."""

    data: SignalGraph
    poses: np.ndarray
    group: np.ndarray


class TrainingEdges(NamedTuple):
    """Edges to learn from: their features, some arcs that arrive at either end, and the truth."""

    rows: Tensor
    carried: Tensor
    labels: Tensor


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
    samples: list[TrainingEdges] = []
    for index, layer in enumerate(layers):
        stage = span(progress, index / len(layers), (index + 1) / len(layers))
        message = f"Training, stage {index + 1} of {len(layers)}"
        adding = layer is model.proposals
        if index <= model.depth:
            samples.clear()
        inputs = []
        jobs = zip(examples, graphs, weights, rng.spawn(len(examples)), strict=True)
        for row, (data, features, sample) in enumerate(map_threads(_observe, jobs, (adding,))):
            stage(message, 0.6 * row / len(examples))
            graphs[row] = data
            inputs.append(features)
            samples.append(sample)
        everything = TrainingEdges(*map(torch.cat, zip(*samples, strict=True)))
        for epoch, loss in enumerate(_descend(layer, everything, epochs, fresh, rng)):
            on_loss(loss)
            stage(message, 0.6 + 0.4 * epoch / epochs)
        if index == len(layers) - 1:
            break
        for row, features in enumerate(inputs):
            known = weights[row][: adding * len(weights[row])]
            weights[row] = np.concatenate([known, weigh(layer.weights, features, len(known))])
            if adding:
                kept = (np.arange(len(weights[row])) < len(known)) | (weights[row] >= 0.5)
                graphs[row] = replace(graphs[row], graph=graphs[row].graph.select(kept))
                weights[row] = weights[row][kept]


def _observe(
    example: Example, data: SignalGraph, weight: np.ndarray, rng: np.random.Generator, adding: bool
) -> tuple[SignalGraph, LayerInput, TrainingEdges]:
    """The graph, with proposals if `adding`; its features; and a sample of the edges to judge."""
    if adding:
        data = with_proposals(data, weight, weight >= 0.5)
    features, graph, start = proposal_input(data, weight), data.graph, adding * len(weight)
    rows = start + rng.permutation(graph.edge_count - start)[:_ROWS_PER_GRAPH]
    limit = near_deg(graph.node_count, data.neighbors)
    chosen = graph.select(rows)
    good = borne_out(chosen, *edge_geometry(chosen, example.poses, example.group), limit)

    # Arcs are drawn by weight, so their plain mean stands for the weighted mean of them all.
    arcs, ends = data.arcs, np.stack([chosen.source, chosen.target], axis=1)[..., None]
    total = np.cumsum(np.r_[0, features.edges[:, 0][arcs.edge] + 1e-6], dtype=float)
    first, last = arcs.starts[ends], arcs.starts[ends + 1]
    shares = (np.arange(_ARCS_PER_END) + rng.random(ends.shape)) / _ARCS_PER_END
    drawn = np.searchsorted(total, total[first] + shares * (total[last] - total[first])) - 1
    carried = features.carried(np.clip(drawn, first, last - 1).ravel()).astype(np.float16)
    carried = carried.reshape(len(rows), 2 * _ARCS_PER_END, ARC_INPUTS)
    arrays = features.rows(rows), carried, good.astype(np.float32)
    return data, features, TrainingEdges(*map(torch.from_numpy, arrays))


def sample_logits(layer: Layer, rows: Tensor, carried: Tensor) -> Tensor:
    ends = torch.arange(2 * len(rows)).repeat_interleave(_ARCS_PER_END)
    heard = layer.listen(carried.flatten(0, 1).float(), torch.ones(len(ends)), ends, 2 * len(rows))
    return layer(rows, heard[::2], heard[1::2])


def _descend(
    layer: Layer, sample: TrainingEdges, epochs: int, fresh: bool, rng: np.random.Generator
) -> Iterator[float]:
    """Minimise the cross entropy, which makes the outputs probabilities; yields each epoch's."""
    rows, carried, labels = sample
    if fresh:
        layer.mean, layer.spread = rows.mean(dim=0), rows.std(dim=0) + 1e-2
    # Features of the whole graph are jittered, or the network would learn each graph by heart.
    jitter = torch.zeros(rows.shape[1])
    jitter[GRAPH_COLUMNS] = _JITTER * layer.spread[GRAPH_COLUMNS]
    noise = torch.Generator().manual_seed(int(rng.integers(2**31)))
    rate = _LEARNING_RATE if fresh else _TUNING_RATE
    optimizer = torch.optim.AdamW(layer.parameters(), rate, weight_decay=_WEIGHT_DECAY)
    steps = -(-len(rows) // _BATCH)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs * steps)
    for _ in range(epochs):
        total = 0.0
        for batch in torch.from_numpy(rng.permutation(len(rows))).split(_BATCH):
            inputs = rows[batch] + jitter * torch.randn(len(batch), len(jitter), generator=noise)
            loss = torch.nn.functional.binary_cross_entropy_with_logits(
                sample_logits(layer, inputs, carried[batch]), labels[batch]
            )
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            total += loss.item()
        yield total / steps
