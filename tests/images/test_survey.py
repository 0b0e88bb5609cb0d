import numpy as np
import pytest

from napari_graphwire.core.duplicates import first_copies
from napari_graphwire.images.binning import bin_images
from napari_graphwire.images.centring import centring_shifts
from napari_graphwire.images.fourier import centre_distance, recentre
from napari_graphwire.images.observations import observe
from napari_graphwire.images.survey import contrast_sigmas, noise_spectrum, particle_radius_px
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.pipeline.steps.prepare import first_look
from napari_graphwire.simulate.imaging import simulate_particles
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import phantom


def simulated(volume, **settings):
    particles = simulate_particles(volume, SimulationSettings(count=600, **settings))
    return particles, bin_images(particles.images, particles.box).astype(np.float32)


def test_contrast_sign_is_seen_and_noise_has_none(molecule):
    images = simulated(molecule, snr=0.02)[1]
    assert contrast_sigmas(images) > 20
    assert contrast_sigmas(-images) < -20
    assert abs(contrast_sigmas(simulated(molecule, junk=1)[1])) < 5


def test_the_radius_follows_the_molecule_and_not_the_box(molecule):
    tight, loose = (
        particle_radius_px(simulated(recentre(molecule, box, 3), snr=0.1)[1]) for box in (32, 56)
    )
    assert 9 < tight < 15
    assert abs(loose - tight) < 3


@pytest.mark.parametrize("symmetry", ["C1", "O"])
def test_the_radius_leaves_out_neighbours_that_lie_wholly_in_the_box(symmetry):
    volume = recentre(phantom(13, "round", 22, symmetry), 40, 3)
    settings = SimulationSettings(count=600, snr=0.4, ctf=True, shift=0.04, crowding=2)
    look = first_look(Run(simulate_particles(volume, settings, 5.0), Settings()))
    true = centre_distance(40, 3)[volume > 0.2].max()
    assert true - 1 < look.radius_px < true + 3


def test_the_noise_spectrum_is_that_of_the_empty_boxes(molecule):
    full, empty = (
        noise_spectrum(simulated(molecule, snr=0.3, colored_noise=True, junk=junk)[1], 12)
        for junk in (0, 1)
    )
    assert empty[2] > 1.6 * empty[15]
    assert np.allclose(full / full[-1], empty / empty[-1], rtol=0.15)


def test_hot_pixels_leave_no_trace(molecule):
    clean = simulated(molecule, snr=0.1)[1]
    hot = simulated(molecule, snr=0.1, hot_pixels=1)[1]
    assert np.abs(hot).max() < 7
    assert np.corrcoef(clean.ravel(), hot.ravel())[0, 1] > 0.995


@pytest.mark.parametrize("value", [np.nan, np.inf, 3])
def test_a_broken_image_is_made_blank(value):
    images = np.random.default_rng(0).random((5, 16, 16))
    images[3] = value
    assert bin_images(images, 16).any(axis=(1, 2)).tolist() == [True, True, True, False, True]


def test_copies_point_at_their_first_row():
    images = np.random.default_rng(0).random((3, 4, 4))
    assert first_copies(images[[0, 1, 0, 2, 1]]).tolist() == [0, 1, 0, 3, 1]


@pytest.mark.parametrize("shift", [0, 0.03])
def test_centring_moves_only_particles_that_are_off_centre(molecule, shift):
    particles, images = simulated(molecule, snr=0.3, shift=shift)
    observed = observe(images, noise_spectrum(images, 13), None, None)
    found = centring_shifts(observed, np.zeros((600, 2)), 13 / 32)
    true = particles.table.filter(like="Origin").to_numpy() / (32 * particles.pixel_size)
    assert np.std(found - true) <= 0.6 * shift
