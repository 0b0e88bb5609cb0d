import numpy as np
import pytest

from napari_graphwire.graph.walks import walk_features
from napari_graphwire.simulate.manifolds import (
    PAPER_TOYS,
    manifold_graph,
    paper_toy,
    with_random_edges,
)


def sample(name, nodes=900):
    return manifold_graph(name, nodes, 10, np.random.default_rng(0))


@pytest.mark.parametrize(("name", "euler"), [("triangle-grid", 1), ("moebius", 0)])
def test_triangulations_have_their_euler_characteristic_and_one_rim(name, euler):
    _, graph = sample(name)
    triangles = walk_features(graph, graph.source, graph.target, 1)[:, 0, 0]
    assert graph.node_count - graph.edge_count + triangles.sum() / 3 == euler

    rim = graph.select(triangles == 1)
    reached = {rim.source[0]}
    for _ in range(rim.edge_count):
        touching = np.isin(rim.source, list(reached)) | np.isin(rim.target, list(reached))
        reached |= {*rim.source[touching], *rim.target[touching]}
    assert len(reached) == rim.edge_count


def test_the_square_grid_has_no_triangles():
    _, graph = sample("square-grid")
    assert graph.edge_count == 2 * 30 * 29
    assert not walk_features(graph, graph.source, graph.target, 1).any()


def test_the_projective_plane_joins_opposite_points():
    points, graph = sample("projective-plane")
    cosine = np.sum(points[graph.source] * points[graph.target], axis=1)
    assert 0.4 < graph.mirrored.mean() < 0.6
    assert np.where(graph.mirrored, -cosine, cosine).min() > 0.85


@pytest.mark.parametrize("key", PAPER_TOYS)
def test_toys_have_short_true_edges_and_the_stated_noise(key):
    toy = paper_toy(key)
    length = np.linalg.norm(toy.points[toy.graph.source] - toy.points[toy.graph.target], axis=1)
    assert length[~toy.spurious].max() < length[toy.spurious].mean()
    assert toy.spurious.sum() == round(PAPER_TOYS[key][-1] * np.sum(~toy.spurious))
    assert len(np.unique(toy.graph.keys)) == toy.graph.edge_count


def test_noise_stops_at_the_complete_graph():
    noisy, _ = with_random_edges(sample("square-grid", 9)[1], 10, np.random.default_rng(0))
    assert noisy.edge_count == 36
