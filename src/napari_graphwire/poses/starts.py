"""Poses from the graph.

A few hundred neighbour averages stand in for the particles. They are clean, so a map can be grown
from them in a second, and that is done from several starts: the graph's own eigenvectors first,
then random poses. The eigenvectors are enough for a round molecule seen from all sides; symmetry,
a long shape or preferred views bend them. The likeliest map wins, and gives every average a pose.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.compute.blocks import chosen_cluster, map_blocks
from napari_graphwire.core.geometry import nearest_rotations, random_poses
from napari_graphwire.core.glimpses import Glimpse, Watcher, watcher
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.diffusion import spectral_frames
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.maps.backprojection import backproject, signal_power, solve
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.poses.averages import graph_averages
from napari_graphwire.poses.fits import Fits, Priors, placed
from napari_graphwire.poses.problem import Problem, box_for
from napari_graphwire.poses.registration import share_agreeing
from napari_graphwire.poses.search import Search, make_templates, search_poses

LANDMARKS = 500  # the neighbour averages that maps are grown on
MIN_STARTS, MAX_STARTS, ENOUGH_AGREEING = 4, 8, 3
_ROUNDS, _ROUGH_VIEWS, _FINE_VIEWS = 20, 200, 500
_PRIORS = Priors(shift=0.015, contrast=0.2)
_SPECTRAL_POWER = 1.5  # eigenvectors suffer more from a wrong edge than averages do
_FIRST_BANDS = 0.45, 0.9  # each start draws its first band from this range, as a share of the last
_FIRST_HEATS = 1, 3  # and its first temperature from this one
_ANNEALED = 0.75  # the share of the rounds over which the band widens and the temperature falls
_POSITIVE_UNTIL = 0.8  # negative density is removed during this share of the annealing
_POLISHED_FROM = 0.4  # poses leave the grid after this share of it
_SAME_SOLUTION = 0.55  # two starts agree if this share of their poses do


@dataclass(frozen=True, eq=False)
class Start:
    """Fits of every particle's average, their map, and how many of the starts reached it."""

    fits: Fits
    volume: np.ndarray
    tried: int
    agreeing: int


def spectral_poses(graph: Graph, weight: np.ndarray) -> np.ndarray:
    """(nodes, 3, 3) poses from the top three eigenvectors, by (edges,) weights."""
    frames = spectral_frames(graph, weight).astype(complex)
    frames /= np.linalg.norm(frames, axis=1, keepdims=True) + 1e-30
    x, y = frames.real, -frames.imag
    return nearest_rotations(np.stack([x, y, np.cross(x, y)], axis=1))


def poses_from_graph(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    seed: int,
    progress: Progress = silent,
) -> Start:
    """Pose every particle by its average over (edges,) weights, centred by (count, 2) `shifts`.

    Starts are tried until a few agree on the best map.
    """
    progress("Averaging neighbours", 0.0)
    low = problem.observed.part(shell=problem.start_shell)
    averages = graph_averages(low, shifts, graph, weight, problem.radius_fraction)
    degree = graph.degree(weight)
    chance = (np.minimum(degree, np.median(degree)) + 1e-9) * problem.usable
    count = min(LANDMARKS, int(np.count_nonzero(chance)))
    rows = np.random.default_rng(seed).choice(len(chance), count, False, chance / chance.sum())
    landmarks = averages.part(rows)
    few = replace(problem.part(rows), observed=landmarks)
    spectral = graph, weight**_SPECTRAL_POWER, rows
    show = None if chosen_cluster.get() else watcher.get()  # Nobody can watch a cluster's worker.

    results: list[Fits] = []
    while len(results) < MAX_STARTS:
        progress("Growing first maps", 0.15 + 0.65 * (1 - 0.85 ** len(results)))
        indices = range(len(results), len(results) + (2 if results else MIN_STARTS))
        jobs = ((i, None if i else spectral, show if i == 1 else None) for i in indices)
        results += map_blocks(_attempt, jobs, (few, seed))
        best = max(results, key=lambda fits: fits.marginal.mean())
        agreeing = sum(_same_solution(fits, best, problem.group) for fits in results)
        if agreeing >= ENOUGH_AGREEING:
            break

    zeros = np.zeros((len(averages), 2))
    volume = _map(landmarks, best, problem, positive=False)
    templates = make_templates(
        volume, averages, problem.radius_fraction, problem.symmetry, _FINE_VIEWS
    )
    search = Search(NO_OFFSETS, _PRIORS, candidates=2, steps=2)
    fits = search_poses(averages, zeros, zeros, templates, search, span(progress, 0.8, 1))
    return Start(replace(fits, shifts=fits.shifts + shifts), volume, len(results), agreeing)


def _attempt(
    index: int,
    spectral: tuple[Graph, np.ndarray, np.ndarray] | None,
    show: Watcher | None,
    few: Problem,
    seed: int,
) -> Fits:
    """One start, from random poses or from a graph, its weights and the landmarks' rows in it."""
    rng = np.random.default_rng([seed, 0, index])
    if spectral is None:
        return _grow(few, random_poses(len(few), rng), rng, 0, show)
    graph, weight, rows = spectral
    return _grow(few, spectral_poses(graph, weight)[rows], rng, _ROUNDS // 2, show)


def _grow(
    problem: Problem,
    poses: np.ndarray,
    rng: np.random.Generator,
    first_round: int,
    show: Watcher | None,
) -> Fits:
    """Build a map from the poses and poses from the map, in turn. The band widens and the draws of
    views grow less random as it goes (annealed stochastic expectation maximisation).
    """
    landmarks, zeros = problem.observed, np.zeros((len(poses), 2))
    fits = placed(poses, zeros)
    lowest, heat = rng.uniform(*_FIRST_BANDS), rng.uniform(*_FIRST_HEATS)
    for index in range(first_round, _ROUNDS):
        done = min(1.0, index / (_ANNEALED * _ROUNDS))
        part = landmarks.part(shell=max(3, round(landmarks.shell * (lowest + (1 - lowest) * done))))
        volume = _map(part, fits, problem, positive=done < _POSITIVE_UNTIL)
        templates = make_templates(
            volume, part, problem.radius_fraction, problem.symmetry, _ROUGH_VIEWS
        )
        search = Search(
            NO_OFFSETS,
            _PRIORS,
            steps=int(done > _POLISHED_FROM) + int(index == _ROUNDS - 1),
            temperature=heat ** (1 - done) * (done < 1),
            seed=int(rng.integers(2**31)),
        )
        fits = search_poses(part, fits.shifts, zeros, templates, search)
        if show:
            show(Glimpse(fits.poses[:, 2], fits.certainty))
    return fits


def _map(landmarks: Observations, fits: Fits, problem: Problem, positive: bool) -> np.ndarray:
    box = box_for(landmarks.shell)
    sums = backproject(landmarks, fits, np.ones(len(fits)), problem.group, landmarks.shell)
    volume = solve(sums, signal_power(sums, sums), box, 1.0) * ball_mask(
        box, problem.radius_fraction
    )
    return np.maximum(volume, 0) if positive else volume


def _same_solution(fits: Fits, best: Fits, group: np.ndarray) -> bool:
    return share_agreeing(fits.poses, best.poses, group) > _SAME_SOLUTION
