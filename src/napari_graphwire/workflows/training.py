"""Train a scorer, on graphs that the pipeline builds from simulated particles."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from napari_graphwire.compute.context import computing
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.maps.projections import project_map
from napari_graphwire.pipeline.settings import TrainingSettings
from napari_graphwire.results.loading import load_run
from napari_graphwire.scorer.fitting import fit_walk_pooling
from napari_graphwire.scorer.paper import save_paper_scorer, train_paper_scorer
from napari_graphwire.scorer.scoring import load_scorer
from napari_graphwire.scorer.walk_pooling import WalkPooling, save_walk_pooling
from napari_graphwire.scorer.weight_files import refuse_output
from napari_graphwire.simulate.imaging import check_map
from napari_graphwire.workflows.training_sets import random_example
from napari_graphwire.workflows.tuning import tune_scorer

GRAPHS, FINE_TUNING_GRAPHS, EPOCHS = 400, 10, 5
_LARGE = 40  # one data set in so many is large
_LEAST_SYMMETRY = 0.8  # a map correlates so well with itself under each rotation of its group
_OFF = 0.62  # this share of such a rotation is hardly ever another one


def train_scorer(
    settings: TrainingSettings,
    output: Path,
    on_loss: Callable[[float], None] | None = None,
    progress: Progress = silent,
) -> Path:
    """Train a scorer and save it to `output`. `on_loss` is told each epoch's loss."""
    refuse_output(output := Path(output))
    if settings.run:
        how = settings.epochs, settings.seed, on_loss, progress
        return tune_scorer(load_run(settings.run), output, *how).path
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
        _require_symmetry(own_map, settings.symmetry)
        model = WalkPooling.of(load_scorer())
    else:
        with torch.random.fork_rng():
            torch.manual_seed(settings.seed)
            model = WalkPooling()
    count = settings.graphs or (FINE_TUNING_GRAPHS if settings.map else GRAPHS)
    examples = []
    molecule = None if own_map is None else (own_map, settings.symmetry)
    jobs = (
        (np.random.default_rng([settings.seed, index]), molecule, index % _LARGE == _LARGE - 1)
        for index in range(count)
    )
    for example in map_threads(random_example, jobs):
        examples.append(example)
        progress(f"Simulating graph {len(examples)} of {count}", 0.4 * len(examples) / count)
    epochs, fresh = settings.epochs or EPOCHS, own_map is None
    fit_walk_pooling(model, examples, epochs, fresh, settings.seed, on_loss, span(progress, 0.4, 1))
    return model


def _require_symmetry(volume: np.ndarray, symmetry: str) -> None:
    """A group that the map lacks would label its edges wrongly.

    A smooth ring looks alike after any turn, so the group's must also beat others about its axes.
    """
    poses, turns = random_poses(8, np.random.default_rng(0)), symmetry_group(symmetry)[1:]
    if not len(turns):
        return
    first = project_map(volume, poses)

    def misfit(turn: np.ndarray) -> float:
        views = [first, project_map(volume, poses @ turn)] - first.mean(axis=0)
        return 1 - np.corrcoef(views.reshape(2, -1))[0, 1]

    others = Rotation.from_rotvec(_OFF * Rotation.from_matrix(np.array(turns)).as_rotvec())
    own, off = list(map(misfit, turns)), list(map(misfit, others.as_matrix()))
    if max(own) > 1 - _LEAST_SYMMETRY or np.mean(own) > np.mean(off) / 2:
        raise GraphwireError(
            f"The map does not have {symmetry} on RELION's axes. Name its group (--symmetry), and "
            "align it first if need be, as with relion_align_symmetry."
        )
