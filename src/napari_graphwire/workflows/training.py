"""Train a scorer, on graphs that the pipeline builds from simulated particles."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import torch

from napari_graphwire.compute.context import computing
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import Settings, TrainingSettings
from napari_graphwire.pipeline.steps.graph import build_graph, graph_members, signal_graph
from napari_graphwire.pipeline.steps.prepare import described, observations, prepare
from napari_graphwire.scorer.fitting import Example, fit_walk_pooling
from napari_graphwire.scorer.paper import save_paper_scorer, train_paper_scorer
from napari_graphwire.scorer.scoring import load_scorer
from napari_graphwire.scorer.walk_pooling import WalkPooling, save_walk_pooling
from napari_graphwire.simulate.imaging import check_map, simulate_particles
from napari_graphwire.simulate.options import SimulationSettings
from napari_graphwire.simulate.phantoms import Shape, phantom

GRAPHS, FINE_TUNING_GRAPHS, EPOCHS = 320, 10, 5
COUNTS, LARGE_COUNTS = (600, 4500), (10_000, 32_000)
_BOX = 40
_FIRST_PHANTOM = 1_000_000  # lower seeds are left for phantoms that the scorer has not seen


def train_scorer(
    settings: TrainingSettings,
    output: Path,
    on_loss: Callable[[float], None] | None = None,
    progress: Progress = silent,
) -> Path:
    """Train a scorer and save it to `output`. `on_loss` is told each epoch's loss."""
    output = Path(output)
    if output.suffix != ".safetensors" or not output.parent.is_dir():
        raise GraphwireError(
            f"Cannot save a scorer as {output}. Name a .safetensors file in a folder that exists."
        )
    with computing():
        if settings.method == "paper":
            scorer = train_paper_scorer(
                settings.neighbors, settings.hops, settings.epochs, settings.seed, on_loss, progress
            )
            save_paper_scorer(scorer, output)
        else:
            model = _train_walk_pooling(settings, on_loss or (lambda loss: None), progress)
            record = settings.model_dump(mode="json", include={"graphs", "epochs", "seed"})
            save_walk_pooling(model, output, record | {"fine_tuned": settings.map is not None})
    return output


def _train_walk_pooling(
    settings: TrainingSettings, on_loss: Callable[[float], None], progress: Progress
) -> WalkPooling:
    own_map = None
    if settings.map:
        own_map = read_volume(settings.map)[0]
        check_map(own_map)
        own_map = resample(own_map, min(len(own_map), 64), 3)
        model = WalkPooling.of(load_scorer())
    else:
        with torch.random.fork_rng():
            torch.manual_seed(settings.seed)
            model = WalkPooling()
    count = settings.graphs or (FINE_TUNING_GRAPHS if settings.map else GRAPHS)
    examples = []
    jobs = (
        (np.random.default_rng([settings.seed, i]), own_map, i % 40 == 39) for i in range(count)
    )
    for example in map_threads(random_example, jobs):
        examples.append(example)
        progress(f"Simulating graph {len(examples)} of {count}", 0.4 * len(examples) / count)
    epochs, fresh = settings.epochs or EPOCHS, own_map is None
    fit_walk_pooling(model, examples, epochs, fresh, settings.seed, on_loss, span(progress, 0.4, 1))
    return model


def random_example(rng: np.random.Generator, volume: np.ndarray | None, large: bool) -> Example:
    """The graph of a random data set, of `volume` or else of a random phantom.

    Two sets in five are boxes from a picker, and half of those are centred, with less junk. The
    chances and ranges below are not tuned: they span the data that users bring.
    """

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(chance: float, low: float, high: float) -> float:
        return rng.uniform(low, high) * (rng.random() < chance)

    symmetry = "C1"
    if volume is None:
        symmetry = str(rng.choice(["C1", "C2", "C4", "D2", "D3"], p=[0.84, 0.05, 0.04, 0.05, 0.02]))
        shape = rng.choice([*get_args(Shape), "round"])
        volume = phantom(_FIRST_PHANTOM + int(rng.integers(2**30)), shape, _BOX, symmetry)
    picked = bool(rng.random() < 0.4)
    microscope = picked or rng.random() < 0.15
    simulation = SimulationSettings(
        count=int(spread(*LARGE_COUNTS if large else COUNTS)),
        snr=snr_for(volume, spread(30, 450) * (2.5 if microscope else 1), rng),
        ctf=microscope,
        colored_noise=microscope and rng.random() < 0.5,
        shift=rng.uniform(0.01, 0.07) if picked else sometimes(0.8 * microscope, 0, 0.02),
        contrast_spread=sometimes(microscope, 0, 0.3),
        preferred=sometimes(0.35, 0.1, 0.7),
        junk=rng.uniform(0.05, 0.45) if picked else sometimes(0.2, 0.02, 0.3),
        structured_junk=picked,
        crowding=sometimes(0.85 * picked, 0.5, 4),
        ice_noise=sometimes(picked, 0, 0.8),
        seed=int(rng.integers(2**30)),
    )
    particles = simulate_particles(volume, simulation)
    neighbors = 50 if rng.random() < 0.3 else int(spread(8, 130))
    run = Run(particles, Settings(neighbors=neighbors))
    run = prepare(run, Handover(), silent)
    if picked and rng.random() < 0.5:
        run = _as_after_a_map(run, rng)
    run = replace(run, graph=build_graph(run, silent))
    assert particles.poses is not None
    poses = particles.poses[graph_members(run)].astype(np.float32)
    return Example(signal_graph(run), poses, symmetry_group(symmetry))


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
