import numpy as np
import pytest

from napari_graphwire.compute.context import computing
from napari_graphwire.graph.in_plane import angle_count, match_all, match_pairs
from napari_graphwire.graph.neighbors import nearest_neighbors
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.poses.pose_graph import edge_geometry


def brute_force(first, second, frequencies):
    """(mirrored, first, second, 720) matches."""
    turns = np.exp(-1j * np.outer(frequencies, np.arange(720) * np.pi / 360))
    return np.stack([((first.conj()[:, None] * b) @ turns).real for b in (second, second.conj())])


@pytest.mark.parametrize("top", [0, 1, 2, 3, 4, 9, 18, 27])
def test_every_angle_of_the_grid_is_tried(top):
    rng, count = np.random.default_rng(top), angle_count(top)
    frequencies = np.sort(np.append(rng.integers(top + 1, size=40), top))
    first, second = (rng.standard_normal((n, 82)).view(complex) for n in (50, 21))
    turns = np.exp(-2j * np.pi / count * np.outer(frequencies, range(count)))
    curves = [((first.conj()[:, None] * b) @ turns).real for b in (second, second.conj())]
    assert np.allclose(match_all(first, second, frequencies), np.max(curves, axis=-1), atol=1e-4)


def test_matches_equal_brute_force(views):
    _, signals, frequencies, _ = views
    first, second = signals[:19], signals[19:160]
    curves = brute_force(first, second, frequencies)
    best = curves.max(axis=-1)
    assert np.allclose(match_all(first, second, frequencies), best, rtol=0.02)
    with computing("cpu:0"):
        on_device = match_all(first, second, frequencies)
    assert np.allclose(match_all(first, second, frequencies), on_device, rtol=1e-4)
    partners = np.tile(np.arange(len(second)), (len(first), 1))
    for flag in (0, 1):
        match, angle = match_pairs(
            first, second, frequencies, partners, np.full(partners.shape, flag)
        )
        reached = np.take_along_axis(
            curves[flag], np.rint(angle * 360 / np.pi).astype(int)[..., None], -1
        )
        assert np.allclose(match, best[flag], rtol=2e-3)
        assert np.allclose(reached[..., 0], best[flag], rtol=2e-3)


def test_neighbours_are_nearby_views_with_the_right_angle_and_flag(views):
    poses, signals, frequencies, offset = views
    graph = nearest_neighbors(signals, frequencies, 8, offset)
    apart, angle = edge_geometry(graph, poses, np.eye(3)[None])
    assert graph.degree().min() >= 8
    assert 0.4 < graph.mirrored.mean() < 0.6
    assert np.quantile(apart, 0.98) < 15
    assert np.quantile(np.cos(angle - graph.angle), 0.05) > np.cos(np.radians(5))


def test_the_pooled_search_finds_what_all_pairs_does(views):
    _, signals, frequencies, offset = views
    exact = nearest_neighbors(signals, frequencies, 8, offset)
    pooled = nearest_neighbors(signals, frequencies, 8, offset, pool=250)
    assert np.isin(exact.keys, pooled.keys).mean() > 0.93


def test_pairs_become_one_undirected_edge():
    graph = graph_from_pairs(
        4, [2, 0, 3, 1], [0, 2, 1, 1], [False, False, True, False], [0.5, 1, 0.25, 0], [2, 1, 1, 1]
    )
    assert (graph.source.tolist(), graph.target.tolist()) == ([0, 1], [2, 3])
    assert graph.angle.tolist() == [-0.5, 0.25]
