"""The simulated data sets that a scorer learns from.

The chances and ranges here are not tuned: they span the data that users bring.
"""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.core.geometry import poses_from_euler, random_poses
from napari_graphwire.core.progress import silent
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.io.relion import ANGLES
from napari_graphwire.io.star import read_blocks
from napari_graphwire.maps.projections import project_map
from napari_graphwire.micrographs.opening import open_micrographs
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import NO_PARTICLES, Run
from napari_graphwire.pipeline.settings import Settings
from napari_graphwire.pipeline.steps.ctf import survey_micrographs
from napari_graphwire.pipeline.steps.extract import extract_particles
from napari_graphwire.pipeline.steps.graph import build_graph, graph_members, signal_graph
from napari_graphwire.pipeline.steps.pick import pick_micrographs
from napari_graphwire.pipeline.steps.prepare import described, observations, prepare
from napari_graphwire.scorer.fitting import Example
from napari_graphwire.simulate.imaging import simulate_particles
from napari_graphwire.simulate.micrographs import molecule_radius_px, simulate_micrographs
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import Shape, assembly, phantom

COUNTS, LARGE_COUNTS = (600, 4500), (8_000, 24_000)
_LUMP_BOX, _ASSEMBLY_BOX = 40, 48
_FIRST_PHANTOM = 1_000_000  # lower seeds are left for phantoms that the scorer has not seen
_LUMPS = {"C1": 0.8, "C2": 0.07, "C4": 0.04, "D2": 0.07, "D3": 0.02}
_FOLDS = (2, 3, 3, 4, 4, 5, 5, 6, 7, 7, 8, 11, 14)
_MICROGRAPH_BOXES = 17  # a simulated micrograph is so many boxes across
_ON_PARTICLE = 0.5  # in radii; a pick that is further from any particle is junk


def random_example(
    rng: np.random.Generator, molecule: tuple[np.ndarray, str] | None, large: bool = False
) -> Example:
    """The graph of a random data set, of a map with its point group or else of a generated one."""
    volume, symmetry = molecule or _random_molecule(rng)
    settings = Settings(neighbors=50 if rng.random() < 0.5 else int(_spread(rng, 8, 130)))
    voxel_size = _spread(rng, 180, 600) / len(volume)
    if not large and rng.random() < 0.12:
        run, poses = _picked_by_us(volume, symmetry, voxel_size, settings, rng)
    else:
        simulation = _random_simulation(volume, symmetry, large, rng)
        particles = simulate_particles(volume, simulation, voxel_size)
        run = prepare(Run(particles, settings), Handover(), silent)
        if simulation.structured_junk and rng.random() < 0.5:
            run = _as_after_a_map(run, rng)
        assert particles.poses is not None
        poses = particles.poses
    run = replace(run, graph=build_graph(run, silent))
    poses = poses[graph_members(run)].astype(np.float32)
    return Example(signal_graph(run), [(poses, symmetry_group(symmetry))])


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _random_energy(symmetry: str, rng: np.random.Generator) -> float:
    """For `snr_for`. A symmetric molecule has fewer views to tell apart, so it may be fainter."""
    return _spread(rng, 20, 500) / len(symmetry_group(symmetry)) ** 0.45


def _random_molecule(rng: np.random.Generator) -> tuple[np.ndarray, str]:
    """A lump, or as often a ring, a barrel or a shell."""
    seed = _FIRST_PHANTOM + int(rng.integers(2**30))
    if rng.random() < 0.5:
        symmetry = str(rng.choice(list(_LUMPS), p=list(_LUMPS.values())))
        return phantom(seed, rng.choice([*get_args(Shape), "round"]), _LUMP_BOX, symmetry), symmetry
    symmetry = str(rng.choice(list("CDTOI"), p=[0.33, 0.33, 0.07, 0.17, 0.1]))
    symmetry += str(rng.choice(_FOLDS)) * (symmetry in "CD")
    return assembly(seed, symmetry, _ASSEMBLY_BOX), symmetry


def _random_simulation(
    volume: np.ndarray, symmetry: str, large: bool, rng: np.random.Generator
) -> SimulationSettings:
    """Half of the molecules without symmetry, and most others, come as a picker cuts them."""

    def sometimes(chance: float, low: float, high: float) -> float:
        return rng.uniform(low, high) * (rng.random() < chance)

    picked = bool(rng.random() < (0.45 if symmetry == "C1" else 0.8))
    microscope, energy = picked or rng.random() < 0.2, _random_energy(symmetry, rng)
    return SimulationSettings(
        count=int(_spread(rng, *LARGE_COUNTS if large else COUNTS)),
        snr=snr_for(volume, energy * (2.5 if microscope else 1), rng),
        ctf=microscope,
        colored_noise=microscope and rng.random() < 0.5,
        shift=rng.uniform(0.01, 0.07) if picked else sometimes(0.8 * microscope, 0, 0.02),
        contrast_spread=sometimes(microscope, 0, 0.5),
        preferred=sometimes(0.35, 0.1, 0.8),
        side_views=sometimes(0.6 * (symmetry[0] in "CD" and int(symmetry[1:]) > 2), 0.4, 1),
        junk=rng.uniform(0.03, 0.45) if picked else sometimes(0.2, 0.02, 0.3),
        structured_junk=picked,
        crowding=sometimes(0.85 * picked, 0.5, 5),
        ice_noise=sometimes(picked, 0, 0.8),
        seed=int(rng.integers(2**30)),
    )


def _picked_by_us(
    volume: np.ndarray,
    symmetry: str,
    voxel_size: float,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Run, np.ndarray]:
    """The prepared blob picks of simulated micrographs, and their true poses; NaN for junk."""
    radius_px = molecule_radius_px(volume)
    snr = snr_for(volume, 1.5 * _random_energy(symmetry, rng), rng)
    how = int(rng.integers(5, 14)), _MICROGRAPH_BOXES * len(volume), snr, int(rng.integers(2**30))
    with tempfile.TemporaryDirectory(prefix="graphwire-") as name:
        folder = Path(name)
        simulate_micrographs(volume, voxel_size, folder, *how)
        picking = open_micrographs(
            folder / "truth/micrographs_ctf.star",
            folder,
            diameter=2 * radius_px * voxel_size,
            contrast="dark",
        )
        run = Run(NO_PARTICLES, settings, picking=picking)
        for stage in (survey_micrographs, pick_micrographs, extract_particles, prepare):
            run = stage(run, Handover(folder), silent)
        truth = read_blocks(folder / "truth/picks.star")[-1].table()
    assert run.picking is not None
    number = truth["rlnMicrographName"].map(
        {p.name: i for i, p in enumerate(picking.micrographs.paths)}
    )
    apart = 2 * radius_px, 1, 1  # Places on different micrographs are never near.
    places = np.column_stack([number, truth["rlnCoordinateX"], truth["rlnCoordinateY"]])
    distance, nearest = KDTree(places * apart).query(run.picking.places * apart)
    poses = poses_from_euler(truth[list(ANGLES)].to_numpy(float)[nearest])
    poses[distance > _ON_PARTICLE * radius_px] = np.nan
    return run, poses


def _as_after_a_map(run: Run, rng: np.random.Generator) -> Run:
    """With nearly true shifts, and most of the junk left out."""
    particles, prepared = run.particles, run.prepared
    assert prepared is not None and particles.poses is not None and run.field_of_view
    shifts = particles.table.filter(like="TrueOrigin").to_numpy() / run.field_of_view
    shifts = shifts + rng.normal(0, 0.005, shifts.shape)
    junk = np.isnan(particles.poses[:, 0, 0]) & (rng.random(particles.count) < 0.9)
    box = prepared.box
    fields = described(observations(run, prepared), shifts, prepared.radius_px / box, box, ~junk)
    return replace(run, prepared=replace(prepared, left_out=junk, **fields))


def snr_for(volume: np.ndarray, energy: float, rng: np.random.Generator) -> float:
    """The SNR at which what differs between views has this energy, in noise variances."""
    views = project_map(volume, random_poses(100, rng))
    return float(energy / len(volume) ** 2 * views.var() / views.var(axis=0).mean())
