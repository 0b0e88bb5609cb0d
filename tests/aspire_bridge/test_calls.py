import sys
import tempfile

import numpy as np
import psutil
import pytest

from napari_graphwire.aspire_bridge.calls import bispectrum_graph, common_lines
from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.core.geometry import (
    nearest_in_plane,
    nearest_rotations,
    other_hand,
    random_poses,
)
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group, view_angles_deg

ATOMS = np.random.default_rng(0).uniform(-5, 5, (12, 3))
C1 = symmetry_group("C1")


def blobs(centres, box):
    """Gaussians at (atoms, axes) positions in (x, y[, z]) order; exact in any number of axes."""
    grid = np.indices((box,) * centres.shape[1])[::-1].T - box // 2
    return np.exp(-((grid[..., None, :] - centres) ** 2).sum(-1) / 3).sum(-1).T


def projections(poses, box):
    return np.array([blobs(ATOMS @ pose[:2].T, box) for pose in poses])


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The working and temporary folder, which must be left empty."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    yield
    assert list(tmp_path.iterdir()) == []


def test_bispectrum_edges_carry_true_mirrors_and_angles(scratch):
    rng = np.random.default_rng(1)
    poses = random_poses(400, rng)
    images = projections(poses, 25) + rng.normal(0, 0.05, (400, 25, 25))

    graph = bispectrum_graph(images, 5)

    source, target = poses[graph.source], poses[graph.target]
    assert graph.degree().min() >= 5
    assert 0.3 < graph.mirrored.mean() < 0.7
    assert np.quantile(view_angles_deg(source[:, 2], target[:, 2], graph.mirrored, C1), 0.9) < 20
    error = np.angle(np.exp(1j * (graph.angle - nearest_in_plane(source, target, graph.mirrored))))
    assert np.quantile(np.degrees(np.abs(error)), 0.9) < 8


def test_common_lines_find_the_poses_and_a_map_in_their_frame(scratch):
    true = random_poses(30, np.random.default_rng(2))
    loaded_before = "aspire" in sys.modules

    poses, volume = common_lines(projections(true, 24))

    fits = []
    for hand, found in ((1, poses), (-1, other_hand(poses))):
        frame = nearest_rotations((true.transpose(0, 2, 1) @ found).sum(0))
        fits.append((pose_errors_deg(found, true @ frame, C1).max(), hand * ATOMS @ frame))
    worst, atoms = min(fits, key=lambda fit: fit[0])
    assert worst < 5
    assert np.corrcoef(volume.ravel(), blobs(atoms, 24).ravel())[0, 1] > 0.95
    assert ("aspire" in sys.modules) == loaded_before


def test_cancelling_ends_the_child(scratch):
    before = set(psutil.Process().children())
    started = []

    def cancel(message, done):
        started.extend(set(psutil.Process().children()) - before)
        raise Cancelled

    with pytest.raises(Cancelled):
        common_lines(np.ones((20, 16, 16)), progress=cancel)
    assert len(started) == 1
    assert not started[0].is_running()


def test_a_failure_in_the_child_is_one_clear_error(scratch):
    with pytest.raises(GraphwireError, match=r"common lines failed \(.*square.*default method"):
        common_lines(np.ones((20, 16, 12)))


def test_too_few_images_are_refused():
    with pytest.raises(GraphwireError, match="at least 10 images"):
        common_lines(np.ones((3, 16, 16)))
    with pytest.raises(GraphwireError, match="fewer neighbours"):
        bispectrum_graph(np.ones((30, 16, 16)), 50)
