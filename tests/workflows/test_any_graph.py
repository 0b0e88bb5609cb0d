from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse
from torch_geometric.data import Data

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.scorer import priors
from napari_graphwire.scorer.priors import train_prior_scorer
from napari_graphwire.simulate.manifolds import manifold_graph, paper_toy
from napari_graphwire.workflows.any_graph import rewire_csv, rewire_graph, rewire_neighbors

TOY = paper_toy("triangle-grid")
PAIRS = np.column_stack([TOY.graph.source, TOY.graph.target])
BOTH_WAYS = np.vstack([PAIRS, PAIRS[:, ::-1]])


@cache
def grid_scorer():
    return train_prior_scorer(TOY.graph, "triangle-grid")


@pytest.fixture
def kept(monkeypatch):
    """The toy's kept edges, from one scorer that stands in for each call's own training."""
    monkeypatch.setattr(priors, "train_prior_scorer", lambda *_: grid_scorer())
    kept = grid_scorer()(TOY.graph) >= 0.5
    assert np.mean(kept != TOY.spurious) > 0.99
    return kept


def test_edge_lists_come_back_as_they_came(kept):
    spaced = PAIRS.astype(int) * 10**9
    np.testing.assert_array_equal(rewire_graph(spaced, "triangle-grid").graph, spaced[kept])

    named = [(f"n{a}", f"n{b}") for a, b in PAIRS]
    expected = [edge for edge, stays in zip(named, kept, strict=True) if stays]
    assert rewire_graph(named, "triangle-grid").graph == expected

    table = pd.DataFrame(named, columns=["source", "target"])
    assert rewire_graph(table, "triangle-grid").graph.equals(table[kept])


def test_repeats_share_a_verdict_and_self_loops_go(kept):
    result = rewire_graph(np.vstack([BOTH_WAYS, [[5, 5], [999, 999]]]), "triangle-grid")
    np.testing.assert_array_equal(result.kept, [*kept, *kept, False, False])
    np.testing.assert_array_equal(result.kept, result.scores >= 0.5)
    assert np.isnan(result.scores[-2:]).all()


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.lil_array])
def test_sparse_matrices_keep_their_type_shape_and_weights(kept, kind):
    weights = np.arange(1, len(BOTH_WAYS) + 1)
    matrix = kind(sparse.coo_array((weights, BOTH_WAYS.T), (410, 410)))

    result = rewire_graph(matrix, "triangle-grid")

    assert type(result.graph) is kind
    expected = sparse.coo_array((weights * np.tile(kept, 2), BOTH_WAYS.T), (410, 410))
    np.testing.assert_array_equal(result.graph.toarray(), expected.toarray())
    assert matrix.nnz == len(BOTH_WAYS) == len(result.scores)


def test_data_keeps_its_attributes_and_gains_scores(kept):
    labels = torch.arange(len(BOTH_WAYS))
    data = Data(x=torch.ones(410, 3), edge_index=torch.tensor(BOTH_WAYS.T).long(), edge_attr=labels)

    rewired = rewire_graph(data, "triangle-grid").graph

    both = np.tile(kept, 2)
    assert rewired.validate()
    assert rewired.x.shape == (410, 3)
    np.testing.assert_array_equal(rewired.edge_index.T, BOTH_WAYS[both])
    np.testing.assert_array_equal(rewired.edge_attr, labels[both])
    assert rewired.edge_score.shape == (both.sum(),)
    assert rewired.edge_score.min() >= 0.5
    assert "edge_score" not in data
    assert data.num_edges == len(BOTH_WAYS)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (PAIRS.T, {}, r"shape \(edges, 2\)"),
        ([(0, 1), (2,)], {}, "Cannot read a list"),
        ([(0, 1), (2, float("nan"))], {}, "Edge 1 is"),
        ([(0, 1), (2, None)], {}, "Edge 1 is"),
        ([(1, 1)], {}, "no edge between two different nodes"),
        (sparse.csr_array((3, 4)), {}, "must be square"),
        (sparse.csr_array((3, 3)), {}, "no edge"),
        (Data(), {}, "no edge_index"),
        (PAIRS, {"threshold": 2}, "threshold"),
    ],
)
def test_bad_graphs_are_refused(graph, options, message):
    with pytest.raises(GraphwireError, match=message):
        rewire_graph(graph, "circle", **options)


def test_losing_most_edges_gives_a_warning(kept):
    noise = np.random.default_rng(0).integers(10**4, size=(3 * len(PAIRS), 2))
    with pytest.warns(UserWarning, match="Most edges were removed"):
        rewire_graph(np.vstack([PAIRS, noise]), "triangle-grid")


def test_neighbor_lists_are_refilled_with_true_neighbors():
    rng = np.random.default_rng(0)
    views, _ = manifold_graph("sphere", 800, 3, rng, jitter=0)
    cosine = views @ views.T
    classes = np.argsort(-np.abs(cosine), axis=1)[:, :16]
    classes[:, 5:8] = rng.integers(800, size=(800, 3))
    reflections = np.take_along_axis(cosine, classes, axis=1) < 0

    classes, reflections = rewire_neighbors(classes, reflections)

    assert classes.shape == reflections.shape == (800, 16)
    np.testing.assert_array_equal(classes[:, 0], np.arange(800))
    assert all(len(set(row)) == 16 for row in classes)
    agreement = np.take_along_axis(cosine, classes, axis=1) * np.where(reflections, -1, 1)
    assert np.mean(agreement > 0.9) > 0.995


def test_csv_has_one_row_for_each_edge_in_the_order_of_the_input(tmp_path, kept):
    source, output = tmp_path / "in.csv", tmp_path / "out.csv"
    rows = np.vstack([[[7000, 7000]], PAIRS[::-1, ::-1] + 1, PAIRS[:3] + 1])
    pd.DataFrame(rows, columns=["source", "target"]).to_csv(source, index=False, sep=";")

    summary = rewire_csv(source, output, "triangle-grid")

    table = pd.read_csv(output)
    assert list(table) == ["source", "target", "score", "status"]
    np.testing.assert_array_equal(table[["source", "target"]], rows[1:-3])
    np.testing.assert_array_equal(table.status, np.where(kept[::-1], "kept", "removed"))
    for note in ("Self-loops left out: 1.", "merged: 3.", "no kept edge: 1."):
        assert note in summary


def test_csv_never_replaces_an_input_and_other_files_only_if_told(tmp_path, kept):
    source, example, old = (tmp_path / name for name in ("in.csv", "clean.csv", "old.csv"))
    for path in (source, example, old):
        np.savetxt(path, PAIRS, "%d", ",")
    before = old.read_bytes()

    for output in (source, example):
        with pytest.raises(GraphwireError, match="is an input"):
            rewire_csv(source, output, str(example), overwrite=True)
    with pytest.raises(GraphwireError, match="--overwrite"):
        rewire_csv(source, old, str(example))
    with pytest.raises(GraphwireError, match="Unknown prior 'spere'"):
        rewire_csv(source, old, "spere", overwrite=True)
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {before}

    rewire_csv(source, old, str(example), overwrite=True)
    assert old.read_text().startswith("source,target,score,status\n")
