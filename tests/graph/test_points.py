import numpy as np
import pytest

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.points import knn_graph


def test_edges_are_those_of_a_brute_force_search():
    points = np.random.default_rng(0).normal(size=(60, 4))
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1:6]
    expected = {(min(a, b), max(a, b)) for a in range(60) for b in nearest[a]}

    graph = knn_graph(points, 5)

    assert set(zip(graph.source, graph.target, strict=True)) == expected


def test_coinciding_points_get_no_self_loops():
    graph = knn_graph(np.zeros((8, 2)), 3)
    assert (graph.source < graph.target).all()
    assert graph.degree().min() >= 3


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((3, 2)), "3 points cannot have 3 neighbours"),
        ([[0, 0], [1, 1], [2, np.nan], [3, 3]], "Point 2"),
        (np.zeros(9), "shape"),
    ],
)
def test_bad_points_are_named(points, message):
    with pytest.raises(GraphwireError, match=message):
        knn_graph(points, 3)
