"""A scorer for any graph, trained on the spot on noisy graphs of the manifold it should follow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.cutting import cut_below
from napari_graphwire.graph.structures import Graph, Rewiring, graph_from_pairs
from napari_graphwire.graph.walks import walk_features
from napari_graphwire.scorer.perceptron import Perceptron, fit_perceptron
from napari_graphwire.simulate.manifolds import manifold_graph, with_random_edges

_NOISE_LEVELS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.5)
_SAMPLES = 48_000
_SAMPLES_PER_GRAPH = 1_200
_WRONG_EDGE_BOOST = 7
_EPOCHS = 24
_TRUSTED_FROM = (0.0, 0.2, 0.45, 0.75)
"""The last score that an edge needs to be walked over, in each pass."""
_MAX_EDGES = 60_000
_MIN_NODES = 30
_MIN_EXAMPLE_EDGES = 10
_MAX_DEGREE_FOR_THREE_HOPS = 12
_EDGES_PER_NEIGHBOR = 1.15
"""Mean degree over K in a K-NN graph, whose edges are not all mutual."""
# A clean graph's degree is drawn from this range, relative to the input's.
_CLEAN_DEGREES = 0.55, 1.05
_OUTLIERS = [0, 0, 0, 0, 0, 0.1, 0.5, 2]  # outliers for each true node, drawn for each graph
_MISSING = [0, 0.02, 0.1]  # the share of true edges that is dropped, likewise


@dataclass(frozen=True, eq=False)
class PriorScorer:
    """Called with a graph, it gives (edges,) float32 scores from 0 (wrong) to 1 (belongs)."""

    model: Perceptron
    hops: int
    mean_degrees: tuple[float, float]
    """The range of the last feature in training, beyond which the model knows nothing."""

    def __call__(self, graph: Graph, progress: Progress = silent) -> np.ndarray:
        # Wrong edges vouch for each other, so all are scored again among the likely ones alone.
        scores = np.ones(graph.edge_count, np.float32)
        for index, level in enumerate(_TRUSTED_FROM):
            trusted = scores >= level
            counting = span(progress, index / len(_TRUSTED_FROM), (index + 1) / len(_TRUSTED_FROM))
            features = _features(graph.select(trusted), graph, trusted, self.hops, counting)
            features[:, -1] = features[:, -1].clip(*self.mean_degrees)
            scores = self.model.probability(features)
        return scores


def train_prior_scorer(
    graph: Graph, prior: str | Graph, seed: int = 0, progress: Progress = silent
) -> PriorScorer:
    """Train on graphs of `graph`'s size and degree, with random edges added at many rates.

    `prior` is the name of a manifold, or a clean example graph.
    """
    if graph.edge_count == 0:
        raise GraphwireError("The graph has no edge between two different nodes to rewire.")
    nodes = int(np.count_nonzero(graph.degree()))
    degree = 2 * graph.edge_count / nodes
    nodes = max(_MIN_NODES, min(nodes, round(2 * _MAX_EDGES / degree)))
    hops = 3 if degree <= _MAX_DEGREE_FOR_THREE_HOPS else 2
    example = None if isinstance(prior, str) else _resized(prior, nodes)
    # The extra word keeps these graphs apart from any that the caller made with the same seed.
    rng = np.random.default_rng([seed, 1])
    features: list[np.ndarray] = []
    labels: list[np.ndarray] = []
    while (gathered := sum(map(len, labels))) < _SAMPLES:
        progress("Simulating the prior", 0.5 * gathered / _SAMPLES)
        noise = _NOISE_LEVELS[len(labels) % len(_NOISE_LEVELS)]
        clean = example or _clean_graph(str(prior), nodes, degree, rng)
        noisy, spurious = with_random_edges(_imperfect(clean, rng), noise, rng)
        trusted = np.ones(noisy.edge_count, bool)
        if hops == 3 and len(labels) % 2:
            trusted = _half_cleaned(noisy, spurious)
        # Wrong edges are drawn more often than their share, which is small and unknown.
        lots = rng.random(noisy.edge_count) / np.where(spurious, _WRONG_EDGE_BOOST, 1)
        rows = np.sort(np.argsort(lots)[: min(_SAMPLES_PER_GRAPH, -(-noisy.edge_count // 2))])
        features.append(_features(noisy.select(trusted), noisy.select(rows), trusted[rows], hops))
        labels.append(~spurious[rows])
    model = fit_perceptron(
        np.vstack(features), np.hstack(labels), _EPOCHS, seed, progress=span(progress, 0.5, 1.0)
    )
    seen = [part[0, -1] for part in features if len(part)]
    return PriorScorer(model, hops, (min(seen), max(seen)))


def _features(
    graph: Graph, edges: Graph, present: np.ndarray, hops: int, progress: Progress = silent
) -> np.ndarray:
    """Logarithms of walk counts and degrees in `graph`, for `edges` that are `present` or not."""
    walks = walk_features(graph, edges.source, edges.target, hops, progress).reshape(
        edges.edge_count, -1
    )
    degree = graph.degree()
    at_ends = np.sort(degree[np.stack([edges.source, edges.target], axis=1)]) - present[:, None]
    mean = np.full(edges.edge_count, degree.sum() / max(np.count_nonzero(degree), 1))
    return np.log1p(np.column_stack([walks, at_ends, mean]))


def _clean_graph(name: str, nodes: int, degree: float, rng: np.random.Generator) -> Graph:
    """A graph whose degree, with an unknown share of random edges added, could be `degree`."""
    neighbors = round(degree / _EDGES_PER_NEIGHBOR * rng.uniform(*_CLEAN_DEGREES))
    neighbors = min(max(neighbors, 2), nodes // 2)
    if name == "circle" and rng.random() < 0.3:  # Evenly spaced, as the frames of a turntable are.
        own = np.arange(nodes)[:, None]
        return graph_from_pairs(nodes, own, (own + np.arange(1, neighbors // 2 + 1)) % nodes)
    return manifold_graph(name, nodes, neighbors, rng, jitter=rng.uniform(0, 0.02))[1]


def _imperfect(graph: Graph, rng: np.random.Generator) -> Graph:
    """With a few edges missing and, at times, outliers: nodes that will get only wrong edges."""
    outliers = round(graph.node_count * rng.choice(_OUTLIERS))
    graph = replace(graph, node_count=graph.node_count + outliers)
    return graph.select(rng.random(graph.edge_count) >= rng.choice(_MISSING))


def _half_cleaned(graph: Graph, spurious: np.ndarray) -> np.ndarray:
    """(edges,) bool, as later passes trust them: true edges, and wrong ones on a short cycle."""
    walks = walk_features(graph, graph.source[spurious], graph.target[spurious])
    left = ~spurious
    left[spurious] = walks[:, 1, :2].any(axis=1)
    return left


def _resized(example: Graph, nodes: int) -> Graph:
    """About `nodes` nodes: copies of a small example side by side, or a patch of a large one."""
    if example.edge_count < _MIN_EXAMPLE_EDGES:
        raise GraphwireError(
            f"The clean example has {example.edge_count} edges, too few to learn from. Give one "
            f"with at least {_MIN_EXAMPLE_EDGES}, or name a prior."
        )
    used = np.flatnonzero(example.degree())
    if len(used) > 2 * nodes:
        links = coo_array(
            (np.ones(example.edge_count), (example.source, example.target)),
            (example.node_count,) * 2,
        )
        steps = dijkstra(links, directed=False, indices=used[len(used) // 2])[used]
        used = used[np.argsort(steps, kind="stable")[:nodes]]
    index = np.full(example.node_count, -1)
    index[used] = np.arange(len(used))
    ends = index[np.stack([example.source, example.target])]
    first, second = ends[:, (ends >= 0).all(axis=0)]
    offsets = len(used) * np.arange(max(1, round(nodes / len(used))))[:, None]
    return graph_from_pairs(len(offsets) * len(used), first + offsets, second + offsets)


def rewire_with_prior(
    graph: Graph,
    prior: str | Graph,
    threshold: float = 0.5,
    seed: int = 0,
    progress: Progress = silent,
) -> Rewiring:
    """Train a scorer for `prior`, and cut the edges that it scores under `threshold`."""
    scorer = train_prior_scorer(graph, prior, seed, span(progress, 0, 0.7))
    return cut_below(graph, scorer(graph, span(progress, 0.7, 1)), threshold)
