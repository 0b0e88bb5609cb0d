import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.scorer.priors import train_prior_scorer
from napari_graphwire.simulate.manifolds import manifold_graph, with_random_edges

NODES = {
    "triangle-grid": 900,
    "square-grid": 900,
    "moebius": 900,
    "circle": 1000,
    "sphere": 2000,
    "projective-plane": 2000,
    "torus": 2000,
}


def noisy(name, seed):
    rng = np.random.default_rng(seed)
    return with_random_edges(manifold_graph(name, NODES[name], 10, rng)[1], 0.2, rng)


def assert_cleans(scorer, graph, spurious):
    kept = scorer(graph) >= 0.5
    assert 1 - kept[spurious].mean() >= 0.95
    assert kept[~spurious].mean() >= 0.97


@pytest.mark.parametrize("name", NODES)
def test_each_prior_cleans_graphs_from_unseen_seeds(name):
    cases = [noisy(name, seed) for seed in (101, 102, 103)]
    scorer = train_prior_scorer(cases[0][0], name)
    for graph, spurious in cases:
        assert_cleans(scorer, graph, spurious)


@pytest.mark.parametrize(("name", "nodes"), [("square-grid", 100), ("sphere", 6000)])
def test_a_clean_example_of_another_size_serves_as_the_prior(name, nodes):
    graph, spurious = noisy(name, 104)
    _, example = manifold_graph(name, nodes, 10, np.random.default_rng(5))
    assert_cleans(train_prior_scorer(graph, example), graph, spurious)


def test_outliers_lose_their_edges():
    _, grid = manifold_graph("square-grid", 900, 10, np.random.default_rng(0))
    padded = graph_from_pairs(1500, grid.source, grid.target)
    graph, spurious = with_random_edges(padded, 0.3, np.random.default_rng(105))
    assert_cleans(train_prior_scorer(graph, "square-grid"), graph, spurious)


def test_unusable_priors_are_refused():
    graph, _ = noisy("circle", 0)
    with pytest.raises(GraphwireError, match=r"Unknown prior 'cube'\. Choose from circle"):
        train_prior_scorer(graph, "cube")
    with pytest.raises(GraphwireError, match="too few to learn from"):
        train_prior_scorer(graph, graph_from_pairs(3, [0, 1], [1, 2]))
