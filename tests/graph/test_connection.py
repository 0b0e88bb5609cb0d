import numpy as np
import pytest

from napari_graphwire.graph.connection_walks import WALK_FREQUENCIES, walk_sums
from napari_graphwire.graph.diffusion import mfvdm, top_eigenpairs
from napari_graphwire.graph.neighbors import nearest_neighbors
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.graph.transport import arcs_of, transport
from napari_graphwire.poses.graph_start import spectral_poses
from napari_graphwire.poses.pose_graph import edge_geometry
from napari_graphwire.poses.registration import register_poses

C1 = np.eye(3)[None]


@pytest.mark.parametrize("repeats", [1, 13])  # Components go sixteen at a time.
def test_transport_is_the_product_with_the_connection_matrix(tangle, connection_matrix, repeats):
    graph, weight = tangle
    arcs, frequencies = arcs_of(graph), np.repeat([0, 1, 5], repeats)
    signals = np.random.default_rng(0).standard_normal((15, len(frequencies), 2)) @ [1, 1j]
    found = transport(arcs, weight[arcs.edge], signals, frequencies)
    for column, k in enumerate(frequencies):
        doubled = np.r_[signals[:, column], signals[:, column].conj()]
        assert np.allclose(
            found[:, column], (connection_matrix(graph, weight, k) @ doubled)[:15], atol=1e-4
        )


def test_walk_sums_are_matrix_powers_without_the_edge(tangle, connection_matrix):
    graph, weight = tangle
    sums = walk_sums(arcs_of(graph), weight)
    for edge, (i, j, flip) in enumerate(
        zip(graph.source, graph.target, graph.mirrored, strict=True)
    ):
        without = weight * (np.arange(graph.edge_count) != edge)
        for row, steps in enumerate((2, 3)):
            plain = np.linalg.matrix_power(connection_matrix(graph, without, 0), steps).real
            expected = [plain[i, j + 15 * flip]]
            for k in WALK_FREQUENCIES:
                walks = np.linalg.matrix_power(connection_matrix(graph, without, k), steps)
                turned = walks[i, j + 15 * flip].conj() * np.exp(-1j * k * graph.angle[edge])
                expected += [turned.real, turned.imag]
            assert np.allclose(
                sums[edge, row], [*expected, plain[i, j + 15 * (not flip)]], atol=1e-3
            )


@pytest.mark.parametrize("frequency", [1, 4])
def test_eigenvalues_equal_those_of_the_dense_doubled_matrix(views, connection_matrix, frequency):
    _, signals, frequencies, offset = views
    graph = nearest_neighbors(signals[:300], frequencies, 12, offset[:300])
    matrix = connection_matrix(graph, np.ones(graph.edge_count), frequency)
    scale = np.tile(graph.degree(), 2) ** -0.5
    expected = np.linalg.eigvalsh(matrix * scale * scale[:, None])[::-1][:8]
    values = top_eigenpairs(arcs_of(graph), np.ones(2 * graph.edge_count), frequency, 8)[0]
    assert np.allclose(values, expected, atol=3e-3)


@pytest.mark.parametrize("top_frequency", [1, 6])
def test_diffusion_clears_random_edges(views, top_frequency):
    poses, signals, frequencies, offset = views
    rng = np.random.default_rng(0)
    wrong = graph_from_pairs(
        1500, *rng.integers(1500, size=(2, 8000)), rng.random(8000) < 0.5, rng.uniform(-3, 3, 8000)
    )
    noisy = nearest_neighbors(signals, frequencies, 20, offset).extended(wrong)
    graph = mfvdm(noisy, 20, top_frequency=top_frequency)
    apart, angle = edge_geometry(graph, poses, C1)
    assert np.mean(edge_geometry(noisy, poses, C1)[0] > 30) > 0.25
    assert np.mean(apart > 30) < 0.01
    assert np.median(np.cos(angle - graph.angle)) > np.cos(np.radians(5))


def test_the_top_eigenvectors_give_poses(views):
    poses, signals, frequencies, offset = views
    graph = nearest_neighbors(signals, frequencies, 20, offset)
    found = spectral_poses(graph, np.ones(graph.edge_count))
    assert np.median(register_poses(found, poses, C1)[0]) < 12
