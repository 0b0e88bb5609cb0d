"""Poses from the graph.

A few hundred neighbour averages stand in for the particles. They are clean, so a map can be made
from them in a second, and that is done from several starts: the graph's own eigenvectors first,
then random poses. The eigenvectors are enough for a round molecule seen from all sides; symmetry,
a long shape or preferred views bend them. The likeliest map wins, and gives every average a pose.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.blocks import chosen_cluster, map_blocks
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import nearest_rotations, random_poses
from napari_graphwire.core.iterations import Iteration, Watcher, watcher
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.graph.diffusion import spectral_frames
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.poses.ab_initio import annealed_round
from napari_graphwire.poses.averages import graph_averages
from napari_graphwire.poses.engine import Schedule, expectation, maximisation, run_schedule
from napari_graphwire.poses.fits import Priors, placed
from napari_graphwire.poses.junk import without_gross_junk
from napari_graphwire.poses.matching import Search
from napari_graphwire.poses.model import Model, posed, unposed
from napari_graphwire.poses.pose_graph import NEAR_DEG
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import FINE_VIEWS
from napari_graphwire.poses.registration import share_agreeing
from napari_graphwire.poses.score import held_out_score, ranking

_LANDMARKS = 500  # the neighbour averages that maps are made of; a third as many are held out
_MOST_STARTS, _ENOUGH_AGREEING = 8, 3
_ROUNDS, _LAST_ROUNDS = 20, 2  # a start that has come to rest skips to its last ones
_AT_REST = 0.99  # this share of the poses has stayed, in two rounds running
_PRIORS = Priors(shift=0.015, contrast=0.2)
_SPECTRAL_POWER = 1.5  # eigenvectors suffer more from a wrong edge than averages do
_FIRST_BANDS = 0.45, 0.9  # each start draws its first band from this range, as a share of the last
_FIRST_HEATS = 1, 3  # and its first temperature from this one
_MESSAGE = "Ab initio on neighbour averages"
_SAME_SOLUTION = 0.55  # two starts agree if this share of their poses do
_CLEARLY_SAME = 0.9  # with this share, the spectral start and one random start are enough
_CLEAR_AVERAGE = 10.0  # unless an average has less log likelihood: faint ones agree on poor maps
_WELL_CONNECTED = 0.1  # of the upper quartile of degrees; particles below that count for little


class GraphStart(NamedTuple):
    """Each particle at the pose of its average, and how many of the starts reached that map."""

    model: Model
    tried: int
    agreeing: int
    is_agreed: bool

    @property
    def counts(self) -> Evidence:
        return Evidence(starts_tried=float(self.tried), starts_agreeing=float(self.agreeing))


def spectral_poses(graph: Graph, weight: np.ndarray) -> np.ndarray:
    """(nodes, 3, 3) poses from the top three eigenvectors, by (edges,) weights."""
    frames = spectral_frames(graph, weight).astype(complex)
    frames /= np.linalg.norm(frames, axis=1, keepdims=True) + 1e-30
    x, y = frames.real, -frames.imag
    return nearest_rotations(np.stack([x, y, np.cross(x, y)], axis=1))


def start_from_graph(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    seed: int,
    progress: Progress = silent,
) -> GraphStart:
    """Pose every particle by its average over (edges,) weights, centred by (count, 2) `shifts`.

    Starts are tried until a few agree on the best map.
    """
    progress("Averaging neighbours", 0.0)
    low = problem.observed.part(shell=problem.start_shell)
    observed = graph_averages(low, shifts, graph, weight, problem.radius_fraction)
    averages = replace(problem, observed=observed, centres=np.zeros_like(shifts))
    degree = graph.degree(weight)
    clean = without_gross_junk(problem, shifts)
    chance = (np.minimum(degree, np.median(degree)) + 1e-9) * clean
    count = min(_LANDMARKS * 4 // 3, int(np.count_nonzero(chance)))
    rows = np.random.default_rng(seed).choice(len(chance), count, False, chance / chance.sum())
    spectral = graph, weight**_SPECTRAL_POWER, rows
    show = None if chosen_cluster.get() else watcher.get()  # Nobody can watch a cluster's worker.

    starts: list[tuple[Model, np.ndarray]] = []
    is_agreed = False
    while not is_agreed and len(starts) < _MOST_STARTS:
        indices = len(starts), len(starts) + 1
        jobs = ((i, None if i else spectral, show if i == 1 else None) for i in indices)
        progress(_MESSAGE, 0.8 - 0.65 * 0.85 ** len(starts))
        for start in map_blocks(_one_start, jobs, (averages.part(rows), seed)):
            starts.append(start)
            progress(_MESSAGE, 0.8 - 0.65 * 0.85 ** len(starts))
        best, score = starts[ranking([score for _, score in starts])[0]]
        shares = [share_agreeing(m.fits.poses, best.fits.poses, problem.group) for m, _ in starts]
        agreeing = sum(share > _SAME_SOLUTION for share in shares)
        is_clear = min(shares) > _CLEARLY_SAME and score.mean() > _CLEAR_AVERAGE
        is_agreed = is_clear or agreeing >= _ENOUGH_AGREEING

    search = Search(NO_OFFSETS, _PRIORS, candidates=2, steps=2)
    plan = replace(annealed_round(best, 1, 1, 1, 0), search=search, views=FINE_VIEWS)
    plan = replace(plan, progress=span(progress, 0.8, 1))
    fits = expectation(unposed(averages), maximisation(best, plan), plan).fits
    fits = replace(fits, shifts=fits.shifts + shifts, contrast=np.ones(len(fits)))
    connected = -np.expm1(-1e-9 - degree / (_WELL_CONNECTED * np.quantile(degree, 0.75) + 1e-9))
    model = posed(problem, fits, connected * problem.usable)
    return GraphStart(replace(model, weight=model.weight * clean), len(starts), agreeing, is_agreed)


def _one_start(
    index: int,
    spectral: tuple[Graph, np.ndarray, np.ndarray] | None,
    show: Watcher | None,
    landmarks: Problem,
    seed: int,
) -> tuple[Model, np.ndarray]:
    """A map and its score, from random poses or from a graph, its weights and some of its rows."""
    rng, count = np.random.default_rng([seed, 0, index]), len(landmarks)
    poses = spectral_poses(*spectral[:2])[spectral[2]] if spectral else random_poses(count, rng)
    held_out, used = np.split(np.arange(count), [count // 4])
    model = replace(posed(landmarks, placed(poses, landmarks.centres)).part(used), priors=_PRIORS)

    def schedule(model: Model) -> Schedule:
        lowest, heat = rng.uniform(*_FIRST_BANDS), rng.uniform(*_FIRST_HEATS)
        resting = 0
        for step in range(_ROUNDS // 2 * bool(spectral), _ROUNDS):
            done, draw, before = step / (_ROUNDS - 1), int(rng.integers(2**31)), model.fits.poses
            if resting >= 2 and step < _ROUNDS - _LAST_ROUNDS:
                continue
            (model,) = yield annealed_round(model, done, lowest, heat, draw)
            stayed = pose_errors_deg(model.fits.poses, before, landmarks.group) < NEAR_DEG
            resting = resting + 1 if stayed.mean() >= _AT_REST else 0
            if show:
                show(Iteration(model.fits.poses[:, 2], model.fits.certainty))

    (model,) = run_schedule([model], schedule(model))
    shell = landmarks.observed.shell
    return model, held_out_score([model.among(landmarks, used)], held_out, shell)
