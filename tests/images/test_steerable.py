import numpy as np
import pytest

from napari_graphwire.core.geometry import in_plane, random_poses
from napari_graphwire.images.components import principal_components
from napari_graphwire.images.fourier import half_disc, point_count
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import expand_shifted
from napari_graphwire.images.slices import take_slices
from napari_graphwire.images.steerable import fourier_bessel


def test_coefficients_turn_and_mirror_with_their_image(molecule):
    basis, grid = fourier_bessel(0.45, 12), volume_to_grid(molecule, 12)
    pose = random_poses(1, np.random.default_rng(0))
    own = basis.expand(take_slices(grid, pose, 12))
    for mirrored in (False, True):
        moved = basis.expand(take_slices(grid, in_plane(np.array([0.7]), mirrored) @ pose, 12))
        expected = (own.conj() if mirrored else own) * np.exp(-0.7j * basis.frequencies)
        assert np.linalg.norm(moved - expected) < 0.03 * np.linalg.norm(expected)


def test_a_particle_inside_the_disc_comes_back_whole(molecule):
    basis = fourier_bessel(0.45, 15)
    spectra = take_slices(
        volume_to_grid(molecule, 15), random_poses(5, np.random.default_rng(1)), 15
    )
    error = basis.evaluate(basis.expand(spectra)) - spectra
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(spectra)


def test_pca_measures_the_signals_power_and_finds_none_in_noise(molecule):
    rng = np.random.default_rng(2)
    signal = take_slices(volume_to_grid(molecule, 12), random_poses(2000, rng), 12)
    signal *= np.sqrt(60 / signal.var(axis=0).sum())
    noise = (rng.standard_normal((*signal.shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)

    def power(spectra):
        observed = Observations(spectra, np.ones((1, signal.shape[1]), np.float32), 12)
        return principal_components(observed, np.zeros((2000, 2)), 0.45)[1].sum()

    assert 52 < power(signal + noise) < 72
    assert power(noise) < 1


@pytest.mark.parametrize(("count", "shell", "gains"), [(1, 3, 1), (16, 8, 1), (37, 11, 37)])
def test_shifted_coefficients_equal_brute_force(count, shell, gains):
    rng, basis = np.random.default_rng(count), fourier_bessel(0.4, shell)
    spectra = rng.standard_normal((count, 2 * point_count(shell)), np.float32).view(np.complex64)
    transfer = rng.standard_normal((gains, point_count(shell)), np.float32)
    shifts, offsets = rng.normal(0, 0.05, (count, 2)), rng.normal(0, 0.05, (5, 2))
    moves = (shifts[:, None] + offsets) @ half_disc(shell).T
    moved = (spectra * transfer)[:, None] * np.exp(-2j * np.pi * moves)
    functions = (basis.matrix[:, 0] + 1j * basis.matrix[:, 1]).T
    expected = np.where(basis.frequencies % 2, moved.imag @ functions, moved.real @ functions)
    found = expand_shifted(Observations(spectra, transfer, shell), shifts, basis, offsets)
    assert np.allclose(found, expected.reshape(found.shape), atol=1e-4)
