import numpy as np
import pytest

from napari_graphwire.core import geometry as geo
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.symmetry import (
    into_asymmetric_unit,
    pose_errors_deg,
    symmetry_group,
    view_angles_deg,
)
from napari_graphwire.images.transform import aligned
from napari_graphwire.maps.projections import project_map


def test_euler_angles_survive_a_round_trip_even_at_the_poles():
    poses = geo.random_poses(50, np.random.default_rng(0))
    poses = np.concatenate([poses, geo.poses_from_euler([[20, 0, 30], [20, 180, 30]])])
    assert np.allclose(geo.poses_from_euler(geo.euler_from_poses(poses)), poses)


@pytest.mark.parametrize("mirrored", [False, True])
def test_an_edges_angle_and_flag_take_its_target_image_onto_its_source(molecule, mirrored):
    target = geo.random_poses(4, np.random.default_rng(1))
    angle, flags = np.array([0.3, -1.2, 2.0, 3.0]), np.full(4, mirrored)
    source = geo.in_plane(angle, flags) @ target
    origins = np.tile([2.0, -1.0], (4, 1))
    moved = aligned(project_map(molecule, target, origins), angle, flags, origins)
    inner = np.s_[:, 6:-6, 6:-6]
    expected = project_map(molecule, source)
    assert np.corrcoef(moved[inner].ravel(), expected[inner].ravel())[0, 1] > 0.98
    assert np.allclose(geo.nearest_in_plane(source, target, flags), angle)


@pytest.mark.parametrize(("name", "order"), [("c1", 1), ("C7", 7), ("D3", 6), ("T", 12), ("I", 60)])
def test_symmetry_mates_are_one_pose(name, order):
    group, rng = symmetry_group(name), np.random.default_rng(2)
    poses = geo.random_poses(100, rng)
    mates = poses @ group[rng.integers(order, size=100)]
    assert len(group) == order
    assert pose_errors_deg(poses, mates, group).max() < 1e-3
    assert view_angles_deg(poses[:, 2], -mates[:, 2], np.ones(100, bool), group).max() < 1e-3
    assert np.allclose(into_asymmetric_unit(poses, group), into_asymmetric_unit(mates, group))


@pytest.mark.parametrize("name", ["C0", "X", "D", "C1000"])
def test_an_unknown_symmetry_is_refused(name):
    with pytest.raises(GraphwireError, match="Use Cn or Dn"):
        symmetry_group(name)
