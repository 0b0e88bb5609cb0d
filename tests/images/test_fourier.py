import numpy as np
import pytest

from napari_graphwire.core.geometry import poses_from_euler, random_poses
from napari_graphwire.images import fourier
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices
from napari_graphwire.maps.projections import project_map


def blob(box, x, y, width=0.07):
    axis = (np.arange(box) - box // 2) / box
    return np.exp(-((axis - x) ** 2 + (axis[:, None] - y) ** 2) / (2 * width**2))[None]


@pytest.mark.parametrize(("old", "new"), [(64, 32), (65, 32), (33, 48), (64, 33), (31, 45)])
def test_resampling_keeps_the_centre_and_the_grey_levels(old, new):
    found = fourier.resample(blob(old, 0.1, -0.05), new, 2)
    assert np.allclose(found, blob(new, 0.1, -0.05), atol=1e-4)


@pytest.mark.parametrize("box", [32, 33])
def test_packed_spectra_shift_and_come_back(box):
    shell = fourier.last_shell(box)
    spectra = fourier.to_spectra(blob(box, 0, 0), shell)
    moved = spectra * fourier.shift_phases(np.array([[0.11, -0.04]]), shell)
    expected = blob(box, 0.11, -0.04)
    assert np.allclose(fourier.to_images(moved, shell, box), expected - expected.mean(), atol=1e-4)


def test_a_shorter_spectrum_is_a_prefix():
    assert np.array_equal(fourier.half_disc(20)[: fourier.point_count(7)], fourier.half_disc(7))


def test_slices_equal_the_direct_transform(molecule):
    poses = random_poses(2, np.random.default_rng(0))
    points = fourier.half_disc(8) @ poses[:, :2]
    z, y, x = np.nonzero(molecule > 1e-4)
    phases = np.exp(-2j * np.pi / 32 * points @ (np.stack([x, y, z]) - 16))
    exact = phases @ molecule[z, y, x]
    found = take_slices(volume_to_grid(molecule, 8), poses, 8)
    assert np.linalg.norm(found - exact) < 0.03 * np.linalg.norm(exact)


def test_the_plain_pose_looks_along_z_and_a_missing_pose_is_blank(molecule):
    poses = np.concatenate([poses_from_euler([[0, 0, 0]]), np.full((1, 3, 3), np.nan)])
    images = project_map(molecule, poses)
    assert np.corrcoef(images[0].ravel(), molecule.sum(axis=0).ravel())[0, 1] > 0.995
    assert not images[1].any()
