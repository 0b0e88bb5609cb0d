from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of real maps, particles and files that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def molecule():
    """A 32 px phantom that the shipped scorer has not seen."""
    from napari_graphwire.simulate.phantoms import phantom

    return phantom(seed=10, shape="round", box=32)


@pytest.fixture(scope="session")
def posed(molecule):
    """Makes observations with a CTF, their true fits, and the map back-projected with those."""
    import napari_graphwire as gw
    from napari_graphwire.images.observations import observe
    from napari_graphwire.maps.backprojection import signal_power, solve
    from napari_graphwire.maps.halves import half_sums
    from napari_graphwire.poses.fits import placed

    def make(snr, shift):
        settings = gw.SimulationSettings(count=1000, snr=snr, ctf=True, shift=shift)
        particles = gw.simulate_particles(molecule, settings, voxel_size=6.0)
        observed = observe(particles.images, np.full(16, 32.0**2), particles.ctf, 192.0)
        true = placed(particles.poses, particles.table.filter(like="Origin").to_numpy() / 192)
        halves = half_sums(observed, true, np.ones(1000), np.arange(1000) % 2, np.eye(3)[None], 15)
        return observed, true, solve(sum(halves), signal_power(*halves), 32, 1.0)

    return make


@pytest.fixture(scope="session")
def model_at():
    """Makes the model of observations at some poses and shifts, each of which is a particle."""
    from napari_graphwire.poses.fits import placed
    from napari_graphwire.poses.model import posed
    from napari_graphwire.poses.problem import Problem

    def make(observed, poses, shifts, symmetry="C1"):
        rows = np.arange(len(poses))
        problem = Problem(observed, 0.42, symmetry, np.zeros((len(rows), 2)), rows >= 0, rows % 2)
        return posed(problem, placed(poses, shifts))

    return make


@pytest.fixture(scope="session")
def mixture_result(molecule, tmp_path_factory):
    """The folder of a default run on a molecule, a part of it, another molecule and junk."""
    import napari_graphwire as gw
    from napari_graphwire.simulate.phantoms import phantom

    part = molecule * (np.arange(32) < 19)
    settings = gw.SimulationSettings(count=1300, snr=1.0, junk=0.08, contrast_spread=0.2)
    volumes = [molecule, part, phantom(seed=3, shape="flat", box=32)]
    particles = gw.simulate_particles(volumes, settings, 6.0, shares=(5, 3, 2))
    folder = tmp_path_factory.mktemp("mixture") / "result"
    gw.run_job(particles, folder, neighbors=15)
    return folder


@pytest.fixture(scope="session")
def fine_molecule():
    """A 48 px phantom with C2 symmetry, whose grain reaches shell 18 and no further."""
    from napari_graphwire.maps.fsc import filtered
    from napari_graphwire.simulate.phantoms import phantom

    smooth = phantom(seed=7, shape="round", box=48, symmetry="C2")
    grain = np.random.default_rng(0).exponential(size=smooth.shape).astype(np.float32)
    grain += np.roll(grain[:, ::-1, ::-1], 1, axis=(1, 2))
    return filtered(smooth * grain, np.ones(19))


@pytest.fixture(scope="session")
def coarse_result(fine_molecule, tmp_path_factory):
    """The folder of a run on dark particles of it, at a working box too small for them."""
    from dataclasses import replace

    import napari_graphwire as gw

    settings = gw.SimulationSettings(count=500, snr=0.5, ctf=True, shift=0.01)
    particles = gw.simulate_particles(fine_molecule, settings, 2.5)
    folder = tmp_path_factory.mktemp("coarse") / "result"
    dark = replace(particles, images=-np.asarray(particles.images[:]))
    gw.run_job(dark, folder, neighbors=15, working_box=24, symmetry="C2")
    return folder
