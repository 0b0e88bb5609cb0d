"""Train a scorer, on graphs that the pipeline builds from simulated particles."""

from collections.abc import Callable
from pathlib import Path
from typing import get_args

import numpy as np
import torch

from napari_graphwire.compute import computing
from napari_graphwire.errors import GraphwireError
from napari_graphwire.geometry import random_poses
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.pipeline.neighbors import build_graph, signal_graph
from napari_graphwire.pipeline.prepare import prepare
from napari_graphwire.pipeline.settings import Settings, TrainingSettings
from napari_graphwire.pipeline.state import Run
from napari_graphwire.progress import Progress, silent, span
from napari_graphwire.scorer.fitting import Example, fit_walk_pooling
from napari_graphwire.scorer.paper import save_paper_scorer, train_paper_scorer
from napari_graphwire.scorer.walk_pooling import WalkPooling, load_walk_pooling, save_walk_pooling
from napari_graphwire.simulate.phantoms import Shape, phantom
from napari_graphwire.simulate.projections import check_map, simulate_particles
from napari_graphwire.simulate.settings import SimulationSettings
from napari_graphwire.symmetry import symmetry_group
from napari_graphwire.volume.projections import project_map

GRAPHS, FINE_TUNING_GRAPHS, EPOCHS = 120, 10, 6
COUNTS, LARGE_COUNTS = (1000, 11_000), (20_000, 40_000)
_BOX = 48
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
        model = load_walk_pooling()
    else:
        with torch.random.fork_rng():
            torch.manual_seed(settings.seed)
            model = WalkPooling()
    count = settings.graphs or (FINE_TUNING_GRAPHS if settings.map else GRAPHS)
    examples = []
    for index in range(count):
        progress(f"Simulating graph {index + 1} of {count}", 0.4 * index / count)
        rng = np.random.default_rng([settings.seed, index])
        examples.append(random_example(rng, own_map, large=index % 30 == 29))
    epochs, fresh = settings.epochs or EPOCHS, own_map is None
    fit_walk_pooling(model, examples, epochs, fresh, settings.seed, on_loss, span(progress, 0.4, 1))
    return model


def random_example(rng: np.random.Generator, volume: np.ndarray | None, large: bool) -> Example:
    """The first graph of a random data set, of `volume` or else of a random phantom."""

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(chance: float, low: float, high: float) -> float:
        return rng.uniform(low, high) * (rng.random() < chance)

    symmetry = "C1"
    if volume is None:
        symmetry = str(rng.choice(["C1", "C2", "C4", "D2"], p=[0.85, 0.05, 0.05, 0.05]))
        shape = rng.choice([*get_args(Shape), "round"])
        volume = phantom(_FIRST_PHANTOM + int(rng.integers(2**30)), shape, _BOX, symmetry)
    microscope = rng.random() < 0.3
    simulation = SimulationSettings(
        count=int(spread(*LARGE_COUNTS if large else COUNTS)),
        snr=snr_for(volume, spread(45, 600) * (2 if microscope else 1), rng),
        ctf=microscope,
        colored_noise=microscope,
        shift=sometimes(0.8 * microscope, 0, 0.02),
        contrast_spread=sometimes(microscope, 0, 0.3),
        preferred=sometimes(0.35, 0.1, 0.7),
        junk=sometimes(0.35, 0.02, 0.3),
        seed=int(rng.integers(2**30)),
    )
    particles = simulate_particles(volume, simulation)
    neighbors = 50 if rng.random() < 0.4 else int(spread(10, 100))
    run = Run(particles, Settings(neighbors=neighbors))
    prepared = prepare(run, silent)
    graph = build_graph(Run(particles, run.settings, prepared=prepared), silent)
    assert particles.poses is not None
    data = signal_graph(prepared, graph, neighbors)
    return Example(data, particles.poses.astype(np.float32), symmetry_group(symmetry))


def snr_for(volume: np.ndarray, energy: float, rng: np.random.Generator) -> float:
    """The SNR at which what differs between views has this energy, in noise variances."""
    views = project_map(volume, random_poses(100, rng))
    return float(energy / len(volume) ** 2 * views.var() / views.var(axis=0).mean())
