"""Centre the particles on averages of their rewired neighbours. It needs no map.

A particle's first neighbours share its centring error, since they were chosen for looking like it.
So it first meets the averages of many neighbourhoods, at every shift, as in 2D classification.
All lengths are fractions of the box.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from napari_graphwire.compute.blocks import even_blocks, map_blocks
from napari_graphwire.core.geometry import in_plane
from napari_graphwire.core.progress import Progress
from napari_graphwire.graph.cells import Members
from napari_graphwire.graph.in_plane import match_all, match_pairs
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import arcs_of, neighbor_means
from napari_graphwire.images.centring import MAX_SHIFT, shift_grid
from napari_graphwire.images.components import expand_all, principal_components
from napari_graphwire.images.fourier import to_images
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import NO_OFFSETS, expand_shifted, particles_at_once
from napari_graphwire.images.steerable import Basis, fourier_bessel
from napari_graphwire.poses.junk import (
    OUTLINE_CYCLES,
    fitted_populations,
    unexplained,
    without_gross_junk,
)
from napari_graphwire.poses.problem import Problem
from napari_graphwire.sorting.communities import laid, nearest_centres

MESSAGE = "Centring particles on their neighbours"
_SEARCH_CYCLES, _POLISH_CYCLES = 10, 15  # the two bands, across the particle
_SEARCH_STEP, _POLISH_STEP = 0.11, 0.06  # between the shifts that are tried, in particle radii
_PEAK_SHIFTS = 7  # that `_at_peak` tries
_SEARCHED = 6000  # few particles are searched again, until about so many searches are done
_MOST_SEARCHES, _POLISHES = 3, 2  # rounds
_CLASS_SIZE, _MOST_CLASSES = 50, 80
_CLEAR_GAIN = 3.0  # the margin of the last search; the earlier ones must first sharpen the averages
_FOLDS = 4  # a particle meets averages of the other folds, which do not hold its own noise
_WELL_CONNECTED = 0.6  # above this quantile of degree, a particle counts in full in an average
_PARTICLE_SHARE = 0.7  # of the boxes, as a first guess
_REACH_SIGMAS = 3.0  # how far out shifts are tried, in standard deviations of the picks
_OVERLAP_CYCLES = 4  # the band in which another particle in the box shows best
_LEAST_FIT = 0.01  # so that a particle that is taken for junk still has its weak edges


class _Search(NamedTuple):
    """The (classes, components) averages to match, and the (shifts, 2) to try under a prior.

    A box leaves its first shift only if another gains more than `margin` in log likelihood.
    """

    basis: Basis
    averages: np.ndarray
    sizes: np.ndarray
    grid: np.ndarray
    spread: float
    radius_fraction: float
    margin: float


def realign(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    seed: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Better (count, 2) `shifts`, and each box's (count, 2) contrast in outline and in detail.

    `weight` says for each edge how far the rewiring believes it.
    """
    radius, first, shifts, total = problem.radius_fraction, shifts, shifts.copy(), len(shifts)
    clean, degree = without_gross_junk(problem, shifts), graph.degree(weight)
    vote = clean * np.minimum(degree / (np.quantile(degree, _WELL_CONNECTED) + 1e-9) + 1e-6, 1)
    count = int(np.clip(clean.sum() // _CLASS_SIZE, 1, _MOST_CLASSES))
    seeds = np.random.default_rng(seed).choice(total, count, False, vote / vote.sum())
    searches = int(np.clip(round(_SEARCHED / total), 1, _MOST_SEARCHES))
    contrasts, spread = np.zeros((total, 2)), MAX_SHIFT / _REACH_SIGMAS
    for index in range(rounds := searches + _POLISHES):
        searching = index < searches
        if index in (0, searches):
            shell = problem.shell_of(_SEARCH_CYCLES if searching else _POLISH_CYCLES)
            observed = problem.observed.part(shell=shell)
            basis, power, mean = principal_components(observed.part(clean), shifts[clean], radius)
        signals = expand_all(observed, shifts, basis) - mean
        if not index:
            means = neighbor_means(arcs_of(graph), weight, signals, basis.frequencies, own=1.0)
            members = nearest_centres(means, means[seeds], basis.frequencies)
        signals = laid(signals, members, basis.frequencies)
        for fold in range(_FOLDS):
            progress(MESSAGE, (index + fold / _FOLDS) / rounds)
            own = np.arange(total) % _FOLDS == fold
            sums, sizes = _class_sums(signals, members.label, vote * ~own, count)
            averages = (sums / (sizes[:, None] + 1 / power) + mean).astype(np.complex64)
            reach = min(_REACH_SIGMAS * spread, MAX_SHIFT) * searching
            grid, rows = shift_grid(_SEARCH_STEP * radius, reach), np.flatnonzero(own)
            start = problem.centres if searching else shifts
            parts = even_blocks(len(rows), particles_at_once(len(grid) + _PEAK_SHIFTS))
            jobs = (
                (observed.part(rows[part]), start[rows[part]], first[rows[part]]) for part in parts
            )
            margin = _CLEAR_GAIN * (index == searches - 1)
            search = _Search(basis, averages, sizes, grid, spread, radius, margin)
            found = map(np.concatenate, zip(*map_blocks(_placed, jobs, (search,)), strict=True))
            for whole, part in zip((shifts, contrasts, signals, *members), found, strict=True):
                whole[rows] = part
            signals[rows] -= mean
            squares = np.mean((shifts - problem.centres)[rows] ** 2, axis=1)
            spread = float(np.sqrt(np.average(squares, weights=vote[rows] + 1e-9))) + 1e-3
        if searching:
            shifts -= _class_centres(problem, shifts, members, vote, count)
    return shifts, contrasts


def polished(problem: Problem, shifts: np.ndarray, graph: Graph, weight: np.ndarray) -> np.ndarray:
    """Nearly right (count, 2) `shifts`, each fitted to the average of its own neighbours."""
    observed = problem.observed.part(shell=problem.shell_of(_POLISH_CYCLES))
    basis, _, mean = principal_components(observed, shifts, problem.radius_fraction)
    arcs, parts = arcs_of(graph), even_blocks(len(shifts), particles_at_once(_PEAK_SHIFTS))
    for _ in range(_POLISHES):
        signals = expand_all(observed, shifts, basis) - mean
        means = neighbor_means(arcs, weight, signals, basis.frequencies) + mean
        jobs = ((observed.part(rows), shifts[rows], means[rows]) for rows in parts)
        shifts = np.concatenate(list(map_blocks(_at_peak, jobs, (basis, problem.radius_fraction))))
    return shifts


def lone_particles(
    problem: Problem, shifts: np.ndarray, graph: Graph, weight: np.ndarray, contrasts: np.ndarray
) -> np.ndarray:
    """(count,) the probability that a centred box holds one particle, and nothing else.

    Centring lays one particle of an aggregate on its neighbours. The rest of it is left over.
    """
    basis = fourier_bessel(round(problem.radius_fraction, 2), problem.shell_of(_OVERLAP_CYCLES))
    seen = expand_all(problem.observed, shifts, basis)
    means = neighbor_means(arcs_of(graph), weight, seen, basis.frequencies)
    contrast = (seen * means.conj()).real.sum(1) / (np.sum(np.abs(means) ** 2, 1) + 1e-12)
    figures = np.column_stack([contrasts, unexplained(seen, means, contrast[:, None])])
    populations = fitted_populations(figures[problem.usable], _PARTICLE_SHARE)
    inlier = populations.inlier(figures)
    # A smooth shell's averages show too little detail. Most well-joined boxes then pass for junk.
    if np.average(inlier, weights=graph.degree(weight) + 1e-9) < 0.5:
        return np.ones(len(inlier), np.float32)
    return np.maximum(inlier, _LEAST_FIT).astype(np.float32)


def _class_sums(
    signals: np.ndarray, label: np.ndarray, vote: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    entries = vote.astype(np.float32), (label, np.arange(len(label)))
    matrix = sparse.csr_array(entries, (count, len(label)))
    return matrix @ signals, matrix.sum(axis=1)


def _placed(
    part: Observations, start: np.ndarray, first: np.ndarray, search: _Search
) -> tuple[np.ndarray, ...]:
    """Each box's shift, its two contrasts, its signal laid on its class, and its `Members`."""
    basis, averages, sizes, grid, spread, radius, margin = search
    frequencies, count = basis.frequencies, len(part)
    matches = match_all(expand_shifted(part, start, basis, grid, True), averages, frequencies)
    logs = matches.reshape(2, count, len(grid), -1).swapaxes(0, 1) * 2
    logs += (np.log(sizes + 1e-9) - np.sum(np.abs(averages) ** 2, axis=1)).astype(np.float32)
    logs -= (np.sum(grid**2, axis=1, keepdims=True) / (2 * spread**2)).astype(np.float32)
    away = np.linalg.norm(grid - (first - start)[:, None], axis=2)
    logs[np.arange(count), :, away.argmin(axis=1)] += margin
    mirrored, at, label = np.unravel_index(logs.reshape(count, -1).argmax(axis=1), logs.shape[1:])
    own = np.where(mirrored[:, None], averages[label].conj(), averages[label])
    shifts = _at_peak(part, start + grid[at], own, basis, radius)
    seen = expand_shifted(part, shifts, basis, NO_OFFSETS, True)
    angle = match_pairs(seen, averages, frequencies, label[:, None], mirrored[:, None])[1][:, 0]
    members = Members(label, np.where(mirrored, angle, -angle), mirrored == 1)
    seen, predicted = laid(seen, members, frequencies), averages[label]
    outline = basis.shells * 2 * radius < OUTLINE_CYCLES
    bands = np.stack([outline, ~outline], axis=1).astype(np.float32)
    cross, energy = (seen * predicted.conj()).real @ bands, np.abs(predicted) ** 2 @ bands
    return shifts, cross / (energy + 1e-12), seen, *members


def _at_peak(
    part: Observations, start: np.ndarray, references: np.ndarray, basis: Basis, radius: float
) -> np.ndarray:
    """(n, 2) the top of a paraboloid through the matches at `start` and at six shifts round it."""
    grid = shift_grid(step := _POLISH_STEP * radius, step)
    signals = expand_shifted(part, start, basis, grid, True)
    own = np.repeat(np.arange(len(part)), len(grid))[:, None]
    matches = match_pairs(signals, references, basis.frequencies, own, np.zeros_like(own))[0]
    centre, ring = np.split(matches.reshape(len(part), -1), [1], axis=1)
    moves = ring @ grid[1:] / (6 * np.maximum(centre - ring.mean(axis=1, keepdims=True), 1e-6))
    return start + moves * step / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), step)


def _class_centres(
    problem: Problem,
    shifts: np.ndarray,
    members: Members,
    vote: np.ndarray,
    count: int,
    box: int = 32,
) -> np.ndarray:
    """(count, 2) where the centre of mass of its class lies in each centred box.

    Without it, like picks of one view would make a class of their own, and stay off centre.
    """
    basis = fourier_bessel(0.5, min(problem.shell_of(2 * OUTLINE_CYCLES), box // 2 - 1))
    signals = laid(expand_all(problem.observed, shifts, basis), members, basis.frequencies)
    sums = _class_sums(signals, members.label, vote, count)[0]
    density = np.maximum(to_images(basis.evaluate(sums), basis.shell, box), 0).reshape(count, -1)
    points = (np.indices((box, box))[::-1].reshape(2, -1).T - box // 2) / box
    centres = np.zeros((count, 2))
    for _ in range(6):  # The window that keeps other particles out follows the centre.
        away = np.linalg.norm(points - centres[:, None], axis=2) / problem.radius_fraction
        mass = density * expit(10 * (1 - away))
        centres = mass @ points / (mass.sum(axis=1, keepdims=True) + 1e-12)
    turns = in_plane(members.angle, members.mirrored)[:, :2, :2]
    return np.einsum("nab,na->nb", turns, centres[members.label])
