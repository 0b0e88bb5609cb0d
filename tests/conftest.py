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
