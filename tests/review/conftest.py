import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_graphwire.core.geometry import nearest_in_plane, random_poses
from napari_graphwire.core.particles import Particles
from napari_graphwire.graph.structures import Rewiring, Status, graph_from_pairs
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.particle_results import Orientation, Prepared
from napari_graphwire.pipeline.run import Reconstruction, Run
from napari_graphwire.simulate.phantoms import phantom

COUNT, BOX = 1500, 32


@pytest.fixture(scope="session")
def ideal():
    """Clean images with true poses. Each has 12 true neighbours and a random one, which is cut."""
    rng = np.random.default_rng(0)
    volume, poses = phantom(seed=1, box=BOX), random_poses(COUNT, rng)
    origins = rng.uniform(-1.5, 1.5, (COUNT, 2))
    images, views = project_map(volume, poses, origins), poses[:, 2]
    near = KDTree(np.concatenate([views, -views])).query(views, 14)[1][:, 1:]
    near[:, -1] = rng.integers(2 * COUNT, size=COUNT)
    first, second, mirrored = (
        np.arange(COUNT).repeat(13),
        near.ravel() % COUNT,
        near.ravel() >= COUNT,
    )
    angle = nearest_in_plane(poses[first], poses[second], mirrored)
    graph = graph_from_pairs(COUNT, first, second, mirrored, angle)
    cosine = np.sum(views[graph.source] * views[graph.target], 1) * np.where(graph.mirrored, -1, 1)
    scores = (np.maximum(cosine, 0) ** 11).astype(np.float32)
    cut = scores < 0.5
    rounds = cut * rng.integers(1, 4, len(cut))
    edges = Rewiring(graph, scores, np.where(cut, Status.REMOVED, 0).astype(np.int8), rounds)
    ones, nothing = np.ones(COUNT), np.zeros(0)
    return Run(
        Particles(images, 5.0, poses=poses),
        prepared=Prepared(images, 5.0, "white", 12, nothing, 1, origins, *[nothing] * 4),
        graph=graph,
        scores=scores,
        rewiring=edges,
        orientation=Orientation(poses, origins, ones, ones, 0 * ones, edges, True, "", {}, 12, 3),
        denoised=images,
        reconstruction=Reconstruction(volume, np.linspace(1, 0, BOX // 2), 8.0),
    )
