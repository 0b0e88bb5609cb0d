import random

import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.cutting import rewire
from napari_graphwire.graph.structures import Status
from napari_graphwire.scorer.paper import load_paper_scorer, save_paper_scorer, train_paper_scorer
from napari_graphwire.scorer.weight_files import save_weights
from napari_graphwire.simulate.manifolds import manifold_graph, with_random_edges


def noisy_graph(nodes, neighbors):
    rng = np.random.default_rng(7)
    return with_random_edges(
        manifold_graph("projective-plane", nodes, neighbors, rng)[1], 0.05, rng
    )


@pytest.mark.parametrize(("nodes", "neighbors"), [(3000, 6), (1000, 10), (1500, 50)])
def test_the_shipped_scorer_cleans_graphs_of_any_size_and_degree(nodes, neighbors):
    graph, spurious = noisy_graph(nodes, neighbors)

    removed = rewire(graph, load_paper_scorer()).status == Status.REMOVED

    assert removed[spurious].mean() > 0.9
    assert removed[~spurious].mean() < 0.02


def test_training_learns_repeats_and_survives_a_file(tmp_path):
    graph, spurious = noisy_graph(1000, 8)
    losses, state = [], random.getstate()

    scorer = train_paper_scorer(neighbors=8, hops=3, epochs=2, on_loss=losses.append)

    assert random.getstate() == state
    assert len(losses) == 2
    assert losses[1] < losses[0] < np.log(2)
    scores = scorer(graph)
    assert np.mean((scores < 0.5) == spurious) > 0.98
    save_paper_scorer(scorer, tmp_path / "mine.safetensors")
    np.testing.assert_array_equal(load_paper_scorer(tmp_path / "mine.safetensors")(graph), scores)
    np.testing.assert_array_equal(train_paper_scorer(8, 3, 2)(graph), scores)


@pytest.mark.parametrize(
    ("config", "message"),
    [({"hops": 3, "neighbors": 50}, "do not match its settings"), ({"hops": "2"}, "no valid hops")],
)
def test_mismatched_settings_are_refused(tmp_path, config, message):
    path = tmp_path / "scorer.safetensors"
    save_weights(path, "paper", config, load_paper_scorer().model.state_dict())
    with pytest.raises(GraphwireError, match=message):
        load_paper_scorer(path)
