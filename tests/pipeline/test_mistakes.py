"""What a user states wrongly is named, and the suggested settings mend it."""

from dataclasses import replace

import numpy as np
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import centre_distance, recentre, to_images, to_spectra
from napari_graphwire.io.export import write_particles
from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.pipeline.suggestions import suggested_settings
from napari_graphwire.poses import readings
from napari_graphwire.report.command import suggested_command
from napari_graphwire.simulate.phantoms import phantom

PIXEL_SIZE = 4.5


def imaged(volume, pixel_size=PIXEL_SIZE, **settings):
    settings = {"count": 400, "snr": 1.0, "ctf": True} | settings
    return gw.simulate_particles(volume, gw.SimulationSettings(**settings), pixel_size)


def oriented(particles, **settings):
    return gw.run_step(gw.Run(particles, gw.Settings(neighbors=15, **settings)), "orient")


def kinds(run):
    return [found.kind for found in findings(run)]


def flipped(particles):
    signs = np.sign(ctf_values(particles.ctf, slice(None), 15, 32 * PIXEL_SIZE))
    return replace(particles, images=to_images(to_spectra(particles.images, 15) * signs, 15, 32))


def with_ctf(particles, **changes):
    return replace(particles, ctf=replace(particles.ctf, **changes))


@pytest.fixture(scope="module")
def honest(molecule):
    return imaged(molecule)


@pytest.fixture(scope="module")
def phase_plate(molecule):
    return imaged(molecule, phase_shift_deg=100)


def test_a_gain_of_a_thousandth_is_a_tie_however_steady():
    stated = np.random.default_rng(0).normal(180, 40, 300)
    noise = np.random.default_rng(1).normal(0, 0.1, 300)
    tie, real, loss = (
        readings._gain(factor * stated + noise, stated) for factor in (1.001, 1.02, 0.999)
    )
    assert tie == 0 and real > 3 and loss < -3


def test_flipping_that_was_not_stated_is_named_and_its_flag_mends_it(honest):
    run = oriented(flipped(honest))
    assert not run.orientation.reliable and kinds(run) == ["ctf"]
    assert suggested_settings(run) == {"phase_flipped": True}
    assert "--phase-flipped" in findings(run)[0].remedy and not run.ctf.phase_flipped
    mended = oriented(flipped(honest), phase_flipped=True)
    assert mended.orientation.reliable and not kinds(mended)


def test_a_file_that_wrongly_says_flipped_is_found_out(honest):
    run = oriented(with_ctf(honest, phase_flipped=True))
    assert not run.orientation.reliable and suggested_settings(run) == {"unflipped": True}


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_wrong_pixel_size_is_measured(honest, factor):
    run = oriented(honest, pixel_size=factor * PIXEL_SIZE)
    assert not run.orientation.reliable and kinds(run) == ["ctf"]
    assert suggested_settings(run)["pixel_size"] == pytest.approx(PIXEL_SIZE, rel=0.03)


def test_defocus_values_of_other_particles_lose_to_none(honest):
    run = oriented(replace(honest, ctf=honest.ctf.part(np.arange(400)[::-1])))
    assert not run.orientation.reliable and kinds(run) == ["ctf"]


def test_a_phase_shift_in_radians_is_named(phase_plate, tmp_path):
    wrong = with_ctf(phase_plate, phase_shift_deg=np.radians(phase_plate.ctf.phase_shift_deg))
    run = oriented(wrong)
    assert not run.orientation.reliable and "radians" in findings(run)[0].text
    assert any("radians" in warning for warning in run.warnings)
    assert suggested_command(run, tmp_path).endswith("-corrected --phase-shift-radians")


def test_a_corrected_reading_is_run_and_exported_but_the_input_stays(phase_plate, tmp_path):
    table = phase_plate.table.assign(rlnPhaseShift=np.radians(100))
    table[["rlnDefocusU", "rlnDefocusV"]] /= 1e4
    optics = phase_plate.optics.assign(rlnCtfDataArePhaseFlipped=1)
    write_particles(tmp_path / "in.star", replace(phase_plate, table=table, optics=optics))
    before, particles = (tmp_path / "in.star").read_bytes(), gw.read_particles(tmp_path / "in.star")
    asked = suggested_settings(gw.run_step(gw.Run(particles), "prepare"))
    run = oriented(particles, **asked, phase_shift_radians=True, unflipped=True)
    assert run.orientation.reliable and not kinds(run)
    gw.export_particles(run, tmp_path / "out.star")
    written = starfile.read(tmp_path / "out.star")
    assert np.allclose(written["particles"]["rlnPhaseShift"], 100, atol=1e-3)
    assert np.allclose(
        written["particles"]["rlnDefocusU"], phase_plate.table["rlnDefocusU"], atol=1
    )
    assert not written["optics"]["rlnCtfDataArePhaseFlipped"].any()
    assert (tmp_path / "in.star").read_bytes() == before


def test_white_protein_in_a_pool_of_stain_gets_the_other_sign_suggested(molecule):
    particles = imaged(molecule, ctf=False, snr=2)
    pool = 8 * np.exp(-((centre_distance(32, 2) / 13) ** 4))
    run = oriented(replace(particles, images=particles.images - pool.astype("f")))
    assert run.prepared.contrast == "dark" and not run.orientation.reliable
    assert suggested_settings(run) == {"contrast": "white"}
    assert not any("Invert" in warning for warning in run.warnings)


@pytest.mark.parametrize(("true", "imposed"), [("C7", "D7"), ("C3", "D3")])
def test_a_symmetry_that_is_too_high_loses_to_its_subgroup(true, imposed):
    run = oriented(imaged(phantom(6, "flat", 32, true), ctf=False), symmetry=imposed)
    assert not run.orientation.reliable and true in run.orientation.reason
    assert suggested_settings(run) == {"symmetry": true} and not kinds(run)


def test_a_flat_rings_side_views_are_trusted_under_its_true_symmetry():
    """Side views have several times the power of the others."""
    places = np.random.default_rng(1).uniform((2, -4, -2), (10, 4, 2), (7, 3))
    grid = np.moveaxis(np.indices((32,) * 3)[::-1], 0, -1) - 16
    blobs = (places @ symmetry_group("D3")).reshape(-1, 3)
    ring = sum(np.exp(-np.sum((grid - blob) ** 2, axis=-1) / 2) for blob in blobs)
    particles = imaged(ring.astype("f"), snr=2.5)
    run = oriented(particles, symmetry="D3")
    assert run.orientation.reliable and not kinds(run)
    assert np.mean(run.orientation.trust[np.abs(particles.poses[:, 2, 2]) < 0.3] >= 0.5) > 0.95


def test_an_exact_ctf_at_a_coarse_pixel_is_never_blamed(molecule):
    for seed in range(6):
        particles = imaged(molecule, 8.0 + seed % 2, snr=2.5, seed=seed)
        assert not kinds(gw.run_step(gw.Run(particles), "prepare"))
    run = oriented(particles)
    assert run.orientation.reliable and not kinds(run)


def test_a_tight_box_is_no_mixture(molecule):
    particles = imaged(molecule, snr=3, shift=0.02)
    run = oriented(replace(particles, images=recentre(particles.images, 24, 2)))
    assert run.orientation.reliable and run.orientation.mixture is False


def true_shell(run, molecule):
    return crossing(fsc(align_map(run.reconstruction.volume, molecule).volume, molecule), 0.5)


def test_no_resolution_is_stated_beyond_a_filter(honest, molecule):
    shells = np.hypot(np.fft.fftfreq(32)[:, None], np.fft.rfftfreq(32)) * 32
    images = np.fft.irfft2(np.fft.rfft2(honest.images) / (1 + (shells / 10) ** 16))
    run = gw.run_job(replace(honest, images=images), neighbors=15)
    assert run.orientation.reliable and any("low-pass" in warning for warning in run.warnings)
    assert 9 <= run.resolution_shell <= min(11, true_shell(run, molecule))
    assert not run.resolution_at_limit and not run.reconstruction.fsc[12:].any()


def test_steep_but_unfiltered_noise_has_no_band_limit(molecule):
    particles = imaged(molecule, colored_noise=True, ice_noise=2, crowding=3, snr=5)
    assert not gw.run_step(gw.Run(particles), "prepare").warnings
