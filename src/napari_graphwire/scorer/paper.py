"""The paper's scorer: a perceptron on walk counts, trained on a clean graph of the sphere."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.walks import walk_features
from napari_graphwire.scorer.perceptron import Perceptron, fit_perceptron
from napari_graphwire.scorer.weight_files import damaged, load_weights, save_weights
from napari_graphwire.simulate.manifolds import manifold_graph

KIND = "paper"
_SHIPPED = Path(__file__).with_name("paper.safetensors")
_POINTS, _JITTER, _EPOCHS = 10_000, 0.01, 100
_NEIGHBOR_SHARES = (1, 1, 0.4, 0.2, 0.1)
_EDGES_PER_GRAPH = 10_000


@dataclass(frozen=True, eq=False)
class PaperScorer:
    """Called with a graph, it gives (edges,) float32 probabilities that each edge belongs.

    Attributes:
        hops: The radius of the subgraphs that walks are counted in.
        neighbors: K of the graph that it was trained on.
    """

    model: Perceptron
    hops: int
    neighbors: int

    def __call__(self, graph: Graph) -> np.ndarray:
        return self.score_rows(graph, np.arange(graph.edge_count))

    def score_rows(self, graph: Graph, rows: np.ndarray) -> np.ndarray:
        features = _scaled_walks(graph, graph.source[rows], graph.target[rows], self.hops)
        return self.model.probability(features)


def train_paper_scorer(
    neighbors: int = 50,
    hops: int = 2,
    epochs: int | None = None,
    seed: int = 0,
    on_loss: Callable[[float], None] | None = None,
    progress: Progress = silent,
) -> PaperScorer:
    """Learn to tell the edges of a sphere's K-NN graph from as many random non-edges.

    Sparser graphs are mixed in: a scorer that has seen only one K cuts them in an avalanche.
    """
    rng = np.random.default_rng(seed)
    features, labels = [], []
    for index, share in enumerate(_NEIGHBOR_SHARES):
        counting = span(progress, *(0.2 * (index + end) / len(_NEIGHBOR_SHARES) for end in (0, 1)))
        counting("Sampling the sphere", 0.0)
        _, graph = manifold_graph("sphere", _POINTS, max(3, round(share * neighbors)), rng, _JITTER)
        edges = graph.select(np.sort(rng.permutation(graph.edge_count)[:_EDGES_PER_GRAPH]))
        negatives = _non_edges(graph, edges.edge_count, seed + index)
        first, second = np.hstack([[edges.source, edges.target], negatives])
        features.append(_scaled_walks(graph, first, second, hops, counting))
        labels.append(np.arange(len(first)) < edges.edge_count)
    training = span(progress, 0.2, 1.0)
    model = fit_perceptron(
        np.vstack(features), np.hstack(labels), epochs or _EPOCHS, seed, on_loss, training
    )
    return PaperScorer(model, hops, neighbors)


def save_paper_scorer(scorer: PaperScorer, path: Path) -> None:
    config = {"hops": scorer.hops, "neighbors": scorer.neighbors}
    save_weights(path, KIND, config, scorer.model.state_dict())


def load_paper_scorer(path: Path | None = None) -> PaperScorer:
    """The scorer in a file; without one, the shipped scorer."""
    path = path or _SHIPPED
    _, config, tensors = load_weights(path, KIND)
    match config:
        case {"hops": int(hops), "neighbors": int(neighbors)} if 1 <= hops <= 3:
            model = Perceptron(2 * (2 * hops - 1))
            try:
                model.load_state_dict({k: torch.from_numpy(v) for k, v in tensors.items()})
            except RuntimeError:
                raise damaged(path, "its weights do not match its settings") from None
            return PaperScorer(model, hops, neighbors)
    raise damaged(path, "its settings give no valid hops and neighbours")


def _scaled_walks(
    graph: Graph, first: np.ndarray, second: np.ndarray, hops: int, progress: Progress = silent
) -> np.ndarray:
    """Walk counts over powers of the ends' degree, so that one set of weights serves any K."""
    degree = np.maximum(graph.degree(), 1)
    scale = np.sqrt(degree[first] * degree[second])[:, None, None] ** np.arange(1, 2 * hops)
    walks = walk_features(graph, first, second, hops, progress)
    return (walks / scale).reshape(len(first), 2 * (2 * hops - 1))


def _non_edges(graph: Graph, count: int, seed: int) -> np.ndarray:
    """(2, count) random pairs that the graph does not join."""
    from torch_geometric.utils import negative_sampling

    ends = torch.from_numpy(np.stack([graph.source, graph.target]).astype(np.int64))
    state = random.getstate()  # It draws from Python's global generator.
    random.seed(seed)
    try:
        return negative_sampling(
            torch.cat([ends, ends.flip(0)], 1), graph.node_count, count
        ).numpy()
    finally:
        random.setstate(state)
