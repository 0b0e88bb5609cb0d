"""Fit the Walk Pooling network to graphs whose true poses are known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.pose_graph import borne_out, edge_geometry, near_deg
from napari_graphwire.scorer.cut_and_add import with_proposals
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.inputs import ARC_INPUTS, GRAPH_COLUMNS, proposal_input
from napari_graphwire.scorer.scoring import Weights, weigh
from napari_graphwire.scorer.walk_pooling import Layer, WalkPooling

_ROWS_PER_GRAPH, _BATCH = 1200, 512
_ARCS_PER_END = 10
_JITTER = 0.3  # in standard deviations
_LEARNING_RATE = 5e-3  # for a new network
_TUNING_RATE = 5e-4  # for fine-tuning, which should only nudge it
_WEIGHT_DECAY = 0.05  # keeps the network from leaning on any one feature


@dataclass(frozen=True, eq=False)
class Example:
    """A graph whose truth is known.

    Attributes:
        classes: For each molecule, (nodes, 3, 3) poses with NaN for other boxes, and its group.
        held_out: (nodes,) bool, those whose edges are not to be learnt from.
    """

    data: SignalGraph
    classes: Sequence[tuple[np.ndarray, np.ndarray]]
    held_out: np.ndarray | None = None

    def labels(self, graph: Graph) -> np.ndarray:
        """(edges,) whether each edge between its nodes is good."""
        limit = near_deg(graph.node_count, self.data.neighbors)
        geometry = (edge_geometry(graph, poses, group) for poses, group in self.classes)
        return np.any([borne_out(graph, *each, limit) for each in geometry], axis=0)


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
    rows_per_graph: int = _ROWS_PER_GRAPH,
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
        jobs = zip(examples, graphs, weights, rng.spawn(len(examples)), strict=True)
        observed = map_threads(_observe, jobs, (adding, rows_per_graph))
        for row, (data, sample) in enumerate(observed):
            stage(message, 0.4 * row / len(examples))
            graphs[row] = data
            samples.append(sample)
        everything = TrainingEdges(*map(torch.cat, zip(*samples, strict=True)))
        # A graph whose particles all have enough neighbours gives no proposals to learn from.
        losses = _descend(layer, everything, epochs, fresh, rng) if len(everything.rows) else ()
        for epoch, loss in enumerate(losses):
            on_loss(loss)
            stage(message, 0.4 + 0.3 * epoch / epochs)
        if index == len(layers) - 1:
            break
        judged = map_threads(_judged, zip(graphs, weights, strict=True), (layer.weights, adding))
        for row, (graphs[row], weights[row]) in enumerate(judged):
            stage(message, 0.7 + 0.3 * row / len(examples))


def _judged(
    data: SignalGraph, weight: np.ndarray, layer: Weights, adding: bool
) -> tuple[SignalGraph, np.ndarray]:
    """The graph and its weights after a layer. Holding every graph's features would take 10 GB."""
    known = weight[: adding * len(weight)]
    weight = np.concatenate([known, weigh(layer, proposal_input(data, weight), len(known))])
    kept = (np.arange(len(weight)) < len(known)) | (weight >= 0.5) | (not adding)
    return replace(data, graph=data.graph.select(kept)), weight[kept]


def _observe(
    example: Example,
    data: SignalGraph,
    weight: np.ndarray,
    rng: np.random.Generator,
    adding: bool,
    count: int,
) -> tuple[SignalGraph, TrainingEdges]:
    """The graph, with proposals if `adding`, and a sample of the edges to judge."""
    if adding:
        data = with_proposals(data, weight, weight >= 0.5)
    features, graph, start = proposal_input(data, weight), data.graph, adding * len(weight)
    rows = start + rng.permutation(graph.edge_count - start)
    if (unseen := example.held_out) is not None:
        rows = rows[~(unseen[graph.source[rows]] | unseen[graph.target[rows]])]
    chosen = graph.select(rows := rows[:count])
    good = example.labels(chosen)

    # Arcs are drawn by weight, so their plain mean stands for the weighted mean of them all.
    arcs, ends = data.arcs, np.stack([chosen.source, chosen.target], axis=1)[..., None]
    total = np.cumsum(np.r_[0, features.edges[:, 0][arcs.edge] + 1e-6], dtype=float)
    first, last = arcs.starts[ends], arcs.starts[ends + 1]
    shares = (np.arange(_ARCS_PER_END) + rng.random(ends.shape)) / _ARCS_PER_END
    drawn = np.searchsorted(total, total[first] + shares * (total[last] - total[first])) - 1
    carried = features.carried(np.clip(drawn, first, last - 1).ravel()).astype(np.float16)
    carried = carried.reshape(len(rows), 2 * _ARCS_PER_END, ARC_INPUTS)
    arrays = features.rows(rows), carried, good.astype(np.float32)
    return replace(data), TrainingEdges(*map(torch.from_numpy, arrays))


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
