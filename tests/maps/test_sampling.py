import numpy as np
import pytest

from napari_graphwire.core.geometry import poses_along, random_poses, spread_directions
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.maps.sampling import scf_star

C1 = symmetry_group("C1")


def views(count, lowest_z=-1.0, highest_z=1.0, rot_deg=360):
    rng = np.random.default_rng(0)
    z, rot = rng.uniform(lowest_z, highest_z, count), np.radians(rng.uniform(0, rot_deg, count))
    ring = np.sqrt(1 - z**2)
    return poses_along(np.stack([ring * np.cos(rot), ring * np.sin(rot), z], axis=1))


def unweighted(poses, group=C1, **options):
    return scf_star(poses, np.ones(len(poses)), group, **options)


def test_uniform_and_side_views_have_their_published_values():
    assert unweighted(views(30_000)) == pytest.approx(1, abs=0.02)
    assert unweighted(views(30_000, 0, 0)) == pytest.approx(8 / np.pi**2, abs=0.02)


def test_a_missing_cone_costs_more_the_wider_it_is():
    values = [unweighted(views(10_000, np.cos(np.radians(tilt)))) for tilt in (75, 60, 45, 30)]
    assert np.all(np.diff(values) < 0) and values[0] < 0.5 and values[-1] < 0.03


@pytest.mark.parametrize("lowest_z", [0.0, 0.7])
def test_it_agrees_with_a_count_on_the_voxels_of_the_shell(lowest_z):
    poses, group = views(300, lowest_z, rot_deg=70), symmetry_group("C3")
    voxels = np.mgrid[-21:22, -21:22, -21:22].reshape(3, -1).T
    voxels = voxels[np.rint(np.linalg.norm(voxels, axis=1)) == 20]
    counts = sum(np.abs(voxels @ (pose @ turn)[2]) < 0.5 for pose in poses for turn in group)
    empty = np.mean(counts == 0)
    scf = 1 / (counts.mean() * np.mean(1 / counts[counts > 0]))
    expected = scf / (1 + empty / (1 - empty) * counts.mean() * scf / 2)
    assert unweighted(poses, group, shell=20) == pytest.approx(expected, rel=0.05)


def test_symmetry_fills_what_one_asymmetric_unit_leaves_empty():
    poses = views(20_000, 0, 0, rot_deg=60)
    assert unweighted(poses) < 0.1
    assert unweighted(poses, symmetry_group("C6")) == pytest.approx(8 / np.pi**2, abs=0.02)


def test_weights_count_and_particles_without_a_pose_do_not():
    even, top = poses_along(spread_directions(3000)), views(3000, 0.95)
    poses = np.concatenate([even, top, np.full((10, 3, 3), np.nan)])
    weights = np.repeat([1, 1e-4, 1], [3000, 3000, 10]).astype(np.float32)
    assert scf_star(poses, weights, C1, 20) > 0.95 > 0.81 > unweighted(poses, shell=20)
    assert scf_star(poses, 0 * weights, C1) == 0


def test_the_order_of_the_table_does_not_matter():
    poses = random_poses(40_000, np.random.default_rng(0))
    poses[::2] = views(20_000, 0.95)
    assert unweighted(poses) == pytest.approx(unweighted(np.roll(poses, 1, axis=0)), abs=0.02)
