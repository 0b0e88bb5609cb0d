import numpy as np
import pytest

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.graph.structures import graph_from_pairs
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices
from napari_graphwire.images.steerable import fourier_bessel


@pytest.fixture(scope="session")
def views(molecule):
    """Poses of 1,500 clean projections, their steerable signals, frequencies and offsets."""
    poses, basis = random_poses(1500, np.random.default_rng(0)), fourier_bessel(0.45, 7)
    signals = basis.expand(take_slices(volume_to_grid(molecule, 7), poses, 7))
    signals /= np.abs(signals).std()
    return poses, signals, basis.frequencies, np.sum(np.abs(signals) ** 2, axis=1) / 2


@pytest.fixture(params=range(3))
def tangle(request):
    """A small random graph with random angles and flags, and random weights, some of them zero."""
    rng = np.random.default_rng(request.param)
    first, second = rng.integers(14, size=(2, 70))
    angle = rng.integers(1024, size=70) * 2 * np.pi / 1024
    graph = graph_from_pairs(15, first, second, rng.random(70) < 0.4, angle)
    return graph, (rng.random(graph.edge_count) * (rng.random(graph.edge_count) > 0.2))


@pytest.fixture(scope="session")
def connection_matrix():
    """The dense matrix at a frequency, on the graph doubled with mirror nodes."""

    def build(graph, weight, frequency):
        n = graph.node_count
        matrix = np.zeros((2 * n, 2 * n), complex)
        for i, j, flip, angle, w in zip(
            graph.source, graph.target, graph.mirrored, graph.angle, weight, strict=True
        ):
            matrix[i, j + n * flip] = w * np.exp(-1j * frequency * angle)
            matrix[i + n, j + n * (not flip)] = w * np.exp(1j * frequency * angle)
        return matrix + matrix.conj().T

    return build
