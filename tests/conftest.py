import os
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from scipy import ndimage


@pytest.fixture(scope="session", autouse=True)
def memory_as_in_the_command():
    from napari_graphwire.compute.allocator import reuse_freed_memory

    reuse_freed_memory()


@pytest.fixture(scope="session")
def public_data():
    """The folder of real maps, particles and files that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """Gives the folder that a function fills. Processes with one SHARED_RUNS build it only once."""
    shared = Path(os.environ.get("SHARED_RUNS") or tmp_path_factory.mktemp("shared"))

    def built(name, fill):
        with FileLock(shared / f"{name}.lock"):
            if not (mark := shared / f"{name}.done").exists():
                (shared / name).mkdir(exist_ok=True)
                fill(shared / name)
                mark.touch()
        return shared / name

    return built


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
def mixture_result(molecule, built_once):
    """The folder of a default run on a molecule, a part of it, another molecule and junk."""
    import napari_graphwire as gw
    from napari_graphwire.simulate.phantoms import phantom

    part = molecule * (np.arange(32) < 19)
    settings = gw.SimulationSettings(count=1300, snr=1.0, junk=0.08, contrast_spread=0.2)
    volumes = [molecule, part, phantom(seed=3, shape="flat", box=32)]
    particles = gw.simulate_particles(volumes, settings, 6.0, shares=(5, 3, 2))
    run = partial(gw.run_job, particles, neighbors=15)
    return built_once("mixture", lambda folder: run(folder / "result")) / "result"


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
def coarse_result(fine_molecule, built_once):
    """The folder of a run on dark particles of it, at a working box too small for them."""
    from dataclasses import replace

    import napari_graphwire as gw

    settings = gw.SimulationSettings(count=500, snr=0.5, ctf=True, shift=0.01)
    particles = gw.simulate_particles(fine_molecule, settings, 2.5)
    dark = replace(particles, images=-np.asarray(particles.images[:]))
    run = partial(gw.run_job, dark, neighbors=15, working_box=24, symmetry="C2")
    return built_once("coarse", lambda folder: run(folder / "result")) / "result"


@pytest.fixture(scope="session")
def protein(tmp_path_factory):
    """Makes a PDB file of a tangled chain of CA atoms, and its map of 32 voxels of 4 angstroms."""
    from napari_graphwire.images.fourier import resample

    def make(seed):
        corners = np.random.default_rng(seed).uniform(-1, 1, (120, 3))
        corners = corners[np.linalg.norm(corners, axis=1) < 1][:30] * [40, 48, 56]
        rods = (np.linspace(a, b, 2 + int(np.linalg.norm(b - a) / 3)) for a, b in pairwise(corners))
        atoms = np.concatenate([rod[1:] for rod in rods])
        line = "ATOM  {0:5d}  CA  ALA A{0:4d}    {1:8.3f}{2:8.3f}{3:8.3f}  1.00 20.00           C\n"
        path = tmp_path_factory.mktemp("model") / "protein.pdb"
        elsewhere = atoms[:, [1, 2, 0]] + [200, -90, 40]
        path.write_text("".join(line.format(n, *atom) for n, atom in enumerate(elsewhere, 1)))
        fine = np.histogramdd(atoms[:, ::-1], [np.arange(129) - 64.5] * 3)[0]
        return path, resample(ndimage.gaussian_filter(fine, 2.5), 32, 3).astype(np.float32)

    return make


@pytest.fixture(scope="session")
def refinement(protein, built_once):
    """Another program's STAR file for `protein(0)` in the wrong hand, and the true poses.

    The first 75 of its 500 particles were drawn into the view at rot 40, tilt 60 degrees, and the
    last 25 boxes hold only noise.
    """
    from dataclasses import replace

    import napari_graphwire as gw
    from napari_graphwire.io.export import write_particles
    from napari_graphwire.maps.hand import inverted

    settings = gw.SimulationSettings(count=500, snr=0.4, ctf=True, shift=0.02)
    true = gw.simulate_particles(inverted(protein(0)[1]), settings, 4.0)
    rng, images, table = np.random.default_rng(0), np.array(true.images[:]), true.table.copy()
    images[-25:] = rng.standard_normal(images[-25:].shape)
    drawn = np.c_[rng.normal([40, 60], 4, (75, 2)), rng.uniform(-180, 180, 75)]
    table.loc[:74, ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]] = drawn
    table.columns = table.columns.str.replace("graphwireTrue", "rln")
    table["rlnRandomSubset"] = rng.integers(1, 3, 500)
    given = replace(true, images=images, table=table, poses=None)
    folder = built_once("refinement", lambda own: write_particles(own / "run_data.star", given))
    return folder / "run_data.star", true.poses


@pytest.fixture(scope="session")
def audit_result(refinement, built_once):
    """The folder of a run from that file's poses."""
    from napari_graphwire.cli import main

    def run(folder):
        words = "run", refinement[0], "-o", folder / "result", "--poses", "input", "--neighbors", 15
        assert main(list(map(str, words))) == 0

    return built_once("audit", run) / "result"


@pytest.fixture(scope="session")
def partner_result(molecule, built_once):
    """The folder of a run from given poses. 30% of its particles have a ball at (54, 0, 0) Å."""
    import napari_graphwire as gw
    from napari_graphwire.focus.region import ball_region

    bound = np.maximum(molecule, ball_region(np.array([0.28, 0, 0]), 0.06, 32))
    settings = gw.SimulationSettings(count=1000, snr=0.5, ctf=True, shift=0.01)
    particles = gw.simulate_particles([molecule, bound], settings, 6.0, shares=(7, 3))
    run = partial(gw.run_job, particles, neighbors=15, poses="input")
    return built_once("partner", lambda folder: run(folder / "result")) / "result"


@pytest.fixture(scope="session")
def moving_result(built_once):
    """The folder of a run with motion, on a molecule with one end that swings."""
    import napari_graphwire as gw
    from napari_graphwire.simulate.phantoms import phantom

    settings = gw.SimulationSettings(count=1200, snr=1.0, swing=60, shift=0.01)
    particles = gw.simulate_particles(phantom(seed=3, shape="flat", box=32), settings, 8.0)
    run = partial(gw.run_job, particles, neighbors=15, motion=True)
    return built_once("moving", lambda folder: run(folder / "result")) / "result"
