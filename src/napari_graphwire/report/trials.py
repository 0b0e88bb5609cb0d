"""The paper's experiment: its plan, and what is measured of each run against the truth."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self
from zipfile import BadZipFile

import numpy as np
from scipy.stats import mannwhitneyu

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Graph, Status
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.atomic import atomic_path
from napari_graphwire.maps.projections import project_map
from napari_graphwire.maps.superposition import align_map
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.review.accuracy import GOOD_DEG, SPURIOUS_DEG
from napari_graphwire.review.placed_graph import edge_lengths
from napari_graphwire.simulate.manifolds import PAPER_TOYS

METHODS = ("mfvdm", "paper", "default")
ANGLE_BINS = np.linspace(0, 180, 1801)
_DENOISED_SAMPLE = 500


@dataclass(frozen=True)
class Plan:
    """What to simulate and run. The defaults are the paper's, but for its 1,000 trusted images."""

    count: int = 10_000
    box: int = 129
    neighbors: int = 50
    trusted: int = 300
    seed: int = 0
    snrs: tuple[float, ...] = (0.03, 0.016, 0.01)
    toys: tuple[str, ...] = tuple(PAPER_TOYS)


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method at one SNR.

    Attributes:
        angles: (2, bins) edges in `ANGLE_BINS` of true angle, before and after rewiring.
        degrees: (2, count) edges at each node, before and after.
        cuts: (rounds,) edges cut in each round.
        auc: How well the first scores rank good edges above spurious ones; NaN without either.
        pose_errors: (posed,) degrees.
        denoised_error: Squared error over signal power, against the clean projections.
        volume: The map, aligned to the true one and on its grid.
    """

    angles: np.ndarray
    degrees: np.ndarray
    cuts: np.ndarray
    auc: float
    pose_errors: np.ndarray
    denoised_error: float
    volume: np.ndarray

    def save(self, path: Path) -> None:
        with atomic_path(path) as partial:
            np.savez_compressed(partial, **vars(self))

    @classmethod
    def load(cls, path: Path) -> Self | None:
        """None if the file is missing or damaged."""
        try:
            with path.open("rb") as file, np.load(file) as saved:
                return cls(*(saved[field.name][()] for field in fields(cls)))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None


def measure(run: Run, truth: np.ndarray) -> Outcome:
    """Judge a finished run on particles simulated from the map `truth`."""
    true, edges, group = run.particles.poses, run.edges, symmetry_group("C1")
    assert true is not None and run.poses is not None and run.denoised is not None
    assert edges and run.graph and run.rewiring and run.reconstruction
    graphs: list[Graph] = [run.graph, edges.final]
    angles = [edge_lengths(graph, true[:, 2], group) for graph in graphs]
    errors, _ = register_poses(run.poses, true, group)
    denoised = run.denoised[:_DENOISED_SAMPLE]
    clean = project_map(resample(truth, denoised.shape[-1], 3), true[:_DENOISED_SAMPLE])
    scores = run.rewiring.score[: run.graph.edge_count]
    return Outcome(
        angles=np.array([np.histogram(values, ANGLE_BINS)[0] for values in angles]),
        degrees=np.array([graph.degree() for graph in graphs]),
        cuts=run.rewiring.per_round(Status.REMOVED),
        auc=_auc(scores[angles[0] < GOOD_DEG], scores[angles[0] > SPURIOUS_DEG]),
        pose_errors=errors[np.isfinite(errors)],
        denoised_error=1 - np.corrcoef(denoised.ravel(), clean.ravel())[0, 1] ** 2,
        volume=align_map(run.reconstruction.volume, truth).volume.astype(np.float32),
    )


def _auc(good: np.ndarray, spurious: np.ndarray) -> float:
    pairs = len(good) * len(spurious)
    return mannwhitneyu(good, spurious, method="asymptotic").statistic / pairs if pairs else np.nan
