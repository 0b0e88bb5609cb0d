import numpy as np
import pytest

from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.graph.walks import edge_subgraph, walk_features
from napari_graphwire.simulate.manifolds import manifold_graph, with_random_edges


def powers_of_subgraph(graph, first, second, hops):
    nodes, rows = edge_subgraph(graph, first, second, hops)
    matrix = np.zeros((graph.node_count,) * 2, np.int64)
    matrix[graph.source[rows], graph.target[rows]] = 1
    matrix = (matrix + matrix.T)[np.ix_(nodes, nodes)]
    i, j = np.searchsorted(nodes, [first, second])
    counts = []
    for joined in (1, 0):
        matrix[i, j] = matrix[j, i] = joined
        counts.append([np.linalg.matrix_power(matrix, t)[i, j] for t in range(2, 2 * hops + 1)])
    return counts


@pytest.mark.parametrize("hops", [1, 2, 3])
@pytest.mark.parametrize("manifold", ["sphere", "square-grid"])
def test_counts_equal_matrix_powers_of_explicit_subgraphs(manifold, hops):
    rng = np.random.default_rng(hops)
    graph, _ = with_random_edges(manifold_graph(manifold, 144, 4, rng)[1], 0.1, rng)
    edges = graph.select(np.sort(rng.permutation(graph.edge_count)[:25]))
    others = graph_from_pairs(144, *rng.integers(30, size=(2, 25)))
    first = np.concatenate([edges.source, others.target])
    second = np.concatenate([edges.target, others.source])

    expected = [powers_of_subgraph(graph, *pair, hops) for pair in zip(first, second, strict=True)]

    np.testing.assert_array_equal(walk_features(graph, first, second, hops), expected)


def test_many_pairs_and_isolated_nodes():
    _, sphere = manifold_graph("sphere", 600, 10, np.random.default_rng(0))
    graph = graph_from_pairs(602, sphere.source, sphere.target)
    matrix = np.zeros((602, 602))
    matrix[graph.source, graph.target] = matrix[graph.target, graph.source] = 1

    features = walk_features(graph, graph.source, graph.target)

    fourth = np.linalg.matrix_power(matrix, 4)
    np.testing.assert_array_equal(features[:, 0, 2], fourth[graph.source, graph.target])
    assert walk_features(graph, [600], [601]).tolist() == [[[0, 1, 0], [0, 0, 0]]]


def test_subgraph_holds_what_is_within_reach():
    path = graph_from_pairs(8, np.arange(7), np.arange(1, 8))
    nodes, rows = edge_subgraph(path, 3, 4, hops=2)
    assert nodes.tolist() == [1, 2, 3, 4, 5, 6]
    assert rows.tolist() == [1, 2, 3, 4, 5]
