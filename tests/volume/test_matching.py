import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_graphwire.geometry import other_hand, random_poses
from napari_graphwire.images.observations import observe
from napari_graphwire.simulate.projections import simulate_particles
from napari_graphwire.simulate.settings import SimulationSettings
from napari_graphwire.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.volume.alignment import align_map, register_poses
from napari_graphwire.volume.backprojection import backproject, signal_power, solve
from napari_graphwire.volume.fits import Priors, placed
from napari_graphwire.volume.fsc import crossing, fsc
from napari_graphwire.volume.search import Search, make_templates, search_poses

C1 = symmetry_group("C1")


def posed(molecule, snr, shift):
    """Observations with a CTF, their true fits, and the map back-projected with those."""
    settings = SimulationSettings(count=1000, snr=snr, ctf=True, shift=shift)
    particles = simulate_particles(molecule, settings, voxel_size=6.0)
    observed = observe(particles.images, np.full(16, 32.0**2), particles.ctf, 192.0)
    true = placed(particles.poses, particles.table.filter(like="Origin").to_numpy() / 192)
    halves = [backproject(observed, true, 1.0 * (np.arange(1000) % 2 == h), C1, 15) for h in (0, 1)]
    return observed, true, solve(sum(halves), signal_power(*halves), 32, 1.0)


def test_back_projection_undoes_projection_ctf_and_shifts(molecule):
    assert fsc(posed(molecule, 20, 0.03)[2], molecule)[1:14].min() > 0.97


def test_polishing_beats_the_grid_and_finds_the_shifts(molecule):
    observed, true, volume = posed(molecule, 3, 0.01)
    templates = make_templates(volume, observed, 0.42, "C1", 200)
    part, zeros = observed.part(slice(200)), np.zeros((200, 2))
    coarse, fine = (
        search_poses(part, zeros, zeros, templates, Search(zeros[:1], Priors(), 3, steps))
        for steps in (0, 4)
    )
    assert np.median(pose_errors_deg(coarse.poses, true.poses[:200], C1)) > 3
    assert np.median(pose_errors_deg(fine.poses, true.poses[:200], C1)) < 1.5
    assert np.median(np.abs(fine.shifts - true.shifts[:200])) < 0.002


def test_certainty_is_about_the_share_of_right_poses(molecule):
    observed, true, _ = posed(molecule, 0.04, 0)
    clean = posed(molecule, 60, 0)[2] * np.sqrt(0.04 / 60)
    zeros = np.zeros((1000, 2))
    templates = make_templates(clean, observed, 0.42, "C1", 500)
    fits = search_poses(
        observed, zeros, zeros, templates, Search(zeros[:1], Priors(0.002, 0.1), 3, 2)
    )
    right = np.mean(pose_errors_deg(fits.poses, true.poses, C1) < 15)
    assert 0.2 < right < 0.95
    assert abs(fits.certainty.mean() - right) < 0.1


@pytest.mark.parametrize("symmetry", ["C1", "D2"])
@pytest.mark.parametrize("flipped", [False, True])
def test_poses_register_through_outliers_hand_and_symmetry(symmetry, flipped):
    rng, group = np.random.default_rng(0), symmetry_group(symmetry)
    true = random_poses(400, rng)
    found = true @ group[rng.integers(len(group), size=400)] @ random_poses(1, rng)
    found[:150], found[150] = random_poses(150, rng), np.nan
    errors = register_poses(other_hand(found) if flipped else found, true, group)[0]
    assert np.isnan(errors[150])
    assert errors[151:].max() < 1


@pytest.mark.parametrize("hand", [1, -1])
def test_a_turned_shifted_or_mirrored_map_is_aligned(molecule, hand):
    matrix = hand * Rotation.from_rotvec([1.0, -0.7, 1.9]).as_matrix()
    moved = ndimage.affine_transform(molecule, matrix, 16 - matrix @ [17, 15.5, 16])
    assert fsc(moved, molecule)[3:10].mean() < 0.5
    assert fsc(align_map(moved, molecule), molecule)[1:10].min() > 0.97


def test_resolution_is_where_the_curve_first_falls():
    assert crossing(np.array([1, 1, 0.9, 0.6, 0.4, 0.8]), 0.5) == pytest.approx(3.5)
    assert crossing(np.ones(6)) == 5
