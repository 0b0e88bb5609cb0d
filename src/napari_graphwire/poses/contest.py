"""A first map from raw particles, for when the graph's averages do not give one.

Maps are grown from plain shapes (discs, rods and slabs) by stochastic expectation maximisation on
small batches. A ball is no use as a start here: it fits every view alike, so noise decides what
it becomes. Only the particles that fit a map best, beyond what a round blob would explain, go into
it, which keeps junk from blurring it. The noise of small batches shakes a map out of poor optima.
After each stage, particles that no map has seen pick the likeliest maps, and those go on at a
wider band. The last stage is fine enough to choose the hand of a smooth shell.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.images.centring import shift_grid
from napari_graphwire.images.fourier import (
    centre_distance,
    point_shells,
    radial_means,
    resample,
    shell_means,
    shift_phases,
)
from napari_graphwire.images.observations import Observations
from napari_graphwire.maps.backprojection import TYPICAL_FILL, backproject, signal_power, solve
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.poses.fits import Fits, Priors, recentred
from napari_graphwire.poses.near_symmetry import on_other_axes
from napari_graphwire.poses.problem import Problem, box_for
from napari_graphwire.poses.search import Search, make_templates, search_poses

_CLIPPED_GAIN = 0.99  # the quantile at which one particle's vote is capped
_BUMP_SMALLNESS = 3  # a shell's bumps are so many times smaller than the shapes
_BUMP_RADIUS = 0.75  # and lie so many particle radii from the centre
_SHAPE_SHARPNESS = 10  # a shape's edge falls off over its radius divided by this
_BATCHES_IN_POOL = 12  # a batch is this many times smaller than the data, within its limits


@dataclass(frozen=True)
class _Stage:
    """Bands are in cycles across the particle."""

    rounds: int
    cycles: tuple[float, float]


_STAGES = (
    _Stage(rounds=36, cycles=(4.5, 7)),
    _Stage(rounds=28, cycles=(8, 13)),
    _Stage(rounds=16, cycles=(13, 17)),
)
_SEMIFINALISTS = 6  # maps in the second stage
_MESSAGE = "Growing maps from raw particles"
# Half axes along x, y and the symmetry axis, in particle radii.
_SHAPES = (
    (0.9, 0.9, 0.45),
    (0.4, 0.4, 0.9),
    (0.9, 0.6, 0.35),
    (0.55, 0.55, 0.9),
    (0.85, 0.85, 0.4),
    (0.9, 0.45, 0.65),
    (0.95, 0.85, 0.5),
    (0.8, 0.8, 0.35),
)
_SHAPE_ENERGY = 20.0  # of a shape's projections, in noise variances
_LEAST_BATCH, _BATCH = 100, 300  # particles in a batch; larger ones freeze a map too early
_REFEREES = 1000  # particles that are held out, to rank the maps
_KEPT = 0.3  # at least this share of a batch goes into the map
_CLEAR_MARGINAL = 12.0  # and so does every particle with this log likelihood
_MEMORY = 0.5  # the weight of earlier batches in a map
_UNSHARED_POWER = 0.05  # lets detail enter a map before both halves of the batches show it
_PRIORS = Priors(shift=0.04, contrast=0.2)
_COARSE_CYCLES, _COARSE_VIEWS, _FINE_VIEWS = 7, 100, 300
_COARSE_STEP, _COARSE_REACH, _FINE_STEP = 0.15, 0.45, 0.06  # shifts, in particle radii


def likeliest_map(
    problem: Problem,
    shifts: np.ndarray,
    entrant: np.ndarray,
    seed: int,
    progress: Progress = silent,
) -> np.ndarray:
    """The likeliest of the maps that are grown. `entrant`, the graph's map, joins at stage two."""
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(problem.usable))
    referees, pool = np.split(rows, [min(_REFEREES, len(rows) // 4)])

    def ranked(number: int, volumes: list[np.ndarray]) -> list[np.ndarray]:
        stage, results = _STAGES[number], []
        judging = problem.part(referees, problem.shell_of(stage.cycles[1]))

        def compete(index: int) -> tuple[np.ndarray, np.ndarray]:
            rng = np.random.default_rng([seed, number, index])
            volume = _grow(problem, shifts, pool, volumes[index], stage, rng)
            return volume, _fit(judging, shifts[referees], volume).marginal

        for result in map_threads(compete, zip(range(len(volumes)))):
            results.append(result)
            progress(_MESSAGE, (number + len(results) / len(volumes)) / len(_STAGES))
        merit = merits(np.array([marginal for _, marginal in results]))
        return [results[index][0] for index in np.argsort(-merit)]

    rng = np.random.default_rng(seed)
    best = ranked(0, [_shape(problem, half_axes, rng) for half_axes in _SHAPES])
    rounded = [_round_about_z(volume) for volume in best[:3] if _fold(problem) > 2]
    best = ranked(1, [entrant, *rounded, *best][:_SEMIFINALISTS])
    best = best[:2] + on_other_axes(best[0], problem.group, problem.radius_fraction)
    return ranked(2, best)[0]


def _fold(problem: Problem) -> int:
    return 0 if problem.polyhedral else int(problem.symmetry[1:])


def _round_about_z(volume: np.ndarray) -> np.ndarray:
    """The map averaged round its main axis, which keeps its outline and wipes out chance detail."""
    ring = np.rint(centre_distance(len(volume), 2)).astype(int)
    return np.array([radial_means(section)[ring] for section in volume], np.float32)


def merits(marginal: np.ndarray) -> np.ndarray:
    """How likely each of several maps is, from (maps, particles) log likelihoods.

    No particle counts against a map, since it may be junk, and none can outweigh many others.
    """
    marginal = np.maximum(marginal, 0)
    gain = marginal - marginal.mean(axis=0)
    limit = np.quantile(np.abs(gain), _CLIPPED_GAIN)
    return np.clip(gain, -limit, limit).mean(axis=1)


def fit_all(
    problem: Problem, shifts: np.ndarray, volume: np.ndarray, progress: Progress = silent
) -> Fits:
    """Every particle's place on the contest's winner."""
    part = problem.part(shell=problem.shell_of(_STAGES[-1].cycles[1]))
    return _fit(part, shifts, volume, progress=progress)


def _shape(problem: Problem, half_axes: tuple, rng: np.random.Generator) -> np.ndarray:
    """An ellipsoid with its symmetry mates. Those of a polyhedral group make a bumpy shell."""
    low = problem.observed.part(slice(_BATCH), problem.shell_of(_COARSE_CYCLES))
    box = box_for(low.shell)
    points = (np.moveaxis(np.indices((box,) * 3)[::-1], 0, -1) - box // 2) / (
        box * problem.radius_fraction
    )
    axes, centre = np.eye(3) / half_axes, np.zeros(3)
    if problem.polyhedral:
        frame = random_poses(1, rng)[0]
        axes, centre = _BUMP_SMALLNESS * axes, _BUMP_RADIUS * frame[2]
    lengths = (np.linalg.norm((points @ g - centre) @ axes, axis=-1) for g in problem.group)
    volume = np.sum([expit(_SHAPE_SHARPNESS * (1 - length)) for length in lengths], axis=0).astype(
        np.float32
    )
    templates = make_templates(
        volume, low, problem.radius_fraction, problem.symmetry, _COARSE_VIEWS
    )
    energy = np.mean(templates.power @ shell_means(np.mean(low.transfer**2, axis=0), low.shell))
    return volume * np.sqrt(_SHAPE_ENERGY / energy)


def _grow(
    problem: Problem,
    shifts: np.ndarray,
    pool: np.ndarray,
    volume: np.ndarray,
    stage: _Stage,
    rng: np.random.Generator,
) -> np.ndarray:
    top = problem.shell_of(stage.cycles[1])
    box, sums = box_for(top), np.zeros((2, 1, 1, 1, 1), np.float32)
    volume = resample(volume, box, 3) * (len(volume) / box) ** 3
    for cycles in np.linspace(*stage.cycles, stage.rounds):
        rows = rng.choice(
            pool,
            min(len(pool), np.clip(len(pool) // _BATCHES_IN_POOL, _LEAST_BATCH, _BATCH)),
            replace=False,
        )
        batch = problem.part(rows, top)
        seed = int(rng.integers(2**31))
        fits = _fit(batch.part(shell=problem.shell_of(cycles)), shifts[rows], volume, seed)
        telling = fits.marginal - _round_match(batch.observed, fits.shifts)
        kept = 1.0 * (telling >= np.quantile(telling, 1 - _KEPT))
        kept[fits.marginal > _CLEAR_MARGINAL] = 1
        fits = replace(recentred(fits, batch, kept), contrast=np.ones(len(rows)))
        halves = (kept * (np.arange(len(rows)) % 2 == half) for half in (0, 1))
        sums = _MEMORY * sums + [
            backproject(batch.observed, fits, weight, problem.group, top) for weight in halves
        ]
        both = sums.sum(axis=0)
        power = signal_power(*sums) + _UNSHARED_POWER * signal_power(both, both)
        volume = solve(both, power, box, TYPICAL_FILL) * ball_mask(box, problem.radius_fraction)
    return volume


def _round_match(observed: Observations, shifts: np.ndarray) -> np.ndarray:
    """(count,) log likelihood, up to a constant, of the batch's round mean image."""
    shell = observed.shell
    filtered = (observed.spectra * observed.transfer * shift_phases(shifts, shell)).real
    mean = shell_means(filtered.mean(axis=0), shell)
    mean /= shell_means(np.mean(observed.transfer**2, axis=0), shell) + 1e-30
    return 2 * filtered @ mean[point_shells(shell)]


def _fit(
    problem: Problem,
    shifts: np.ndarray,
    volume: np.ndarray,
    seed: int | None = None,
    progress: Progress = silent,
) -> Fits:
    """Find shifts at a coarse band, then poses at the full one. With a `seed`, each view is drawn
    from its posterior, and otherwise the best is taken.
    """
    radius_fraction, observed = problem.radius_fraction, problem.observed
    low = observed.part(shell=problem.shell_of(_COARSE_CYCLES))
    offsets = shift_grid(_COARSE_STEP * radius_fraction, _COARSE_REACH * radius_fraction)
    search = Search(offsets, _PRIORS, temperature=float(seed is not None), seed=seed or 0)
    templates = make_templates(volume, low, radius_fraction, problem.symmetry, _COARSE_VIEWS)
    fits = search_poses(low, shifts, problem.centres, templates, search, span(progress, 0, 0.4))
    if low.shell == observed.shell:
        return fits
    views = _FINE_VIEWS * (1 + problem.polyhedral)
    templates = make_templates(volume, observed, radius_fraction, problem.symmetry, views)
    search = replace(
        search,
        offsets=shift_grid(_FINE_STEP * radius_fraction, _FINE_STEP * radius_fraction),
        steps=1,
    )
    stage = span(progress, 0.4, 1)
    return search_poses(observed, fits.shifts, problem.centres, templates, search, stage)
