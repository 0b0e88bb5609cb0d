"""The schedules of ab initio reconstruction: stochastic expectation maximisation on one map.

Each particle's view, in-plane angle and shift are drawn from their posterior. Taking the best
ones instead aligns the noise, which then keeps up whatever false features a map has.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.maps.backprojection import signal_power, solve
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.poses.engine import Round
from napari_graphwire.poses.expectation import (
    WIDE_SHIFTS,
    Matcher,
    Reach,
    near_offsets,
    views_for,
)
from napari_graphwire.poses.fits import Priors
from napari_graphwire.poses.matching import SURE_VIEW, Search
from napari_graphwire.poses.model import Model

# A picker leaves a blob in the middle of every box, even an empty one. A map that was free to
# narrow its prior on the shifts would become that blob, and would win by it.
LOOSE_PRIORS = Priors(shift=WIDE_SHIFTS, contrast=0.2)
COARSE_CYCLES = 7  # shifts are found at this band, across the particle
_VIEWS = 300
_BATCH, _LEAST_BATCH = 250, 100  # with the fewest and the most of its particles kept
POOL = 8  # so many batches give the particles for a run of local rounds
_KEPT = 0.25  # this share of a batch goes into the map, the best fitting first
_CLEAR_MARGINAL = 12.0  # and so does every particle with this log likelihood
_MEMORY = 0.5  # the weight of the batch before
_ANNEALED = 0.75  # the share of the rounds on averages over which the temperature falls


def sampling_round(model: Model, shell: int, rows: np.ndarray, seed: int) -> Round:
    """Fits some `rows` from every view and shift, on the map of both halves."""
    problem = model.problem
    is_fine = shell > problem.shell_of(COARSE_CYCLES)
    search = Search(near_offsets(problem), LOOSE_PRIORS, int(is_fine), 1, SURE_VIEW)
    views = _VIEWS * (1 + problem.polyhedral) if is_fine else views_for(COARSE_CYCLES)
    plan = Round(shell, Reach.GLOBAL, search, views, _joined, batch=rows, seed=seed)
    return replace(plan, shift_cycles=COARSE_CYCLES)


def _joined(maps: HalfMaps) -> list[np.ndarray]:
    return [maps.rough()]


def batch_round(model: Model, cycles: float, rng: np.random.Generator, batch: float = 1) -> Round:
    """A round on a new batch of raw particles, `batch` times as large as usual."""
    pool, known = np.flatnonzero(model.problem.usable), model.fits.marginal
    # Every box with a shell fits a ball clearly, but only the best show a shell's detail.
    level = np.inf if model.problem.polyhedral and cycles > COARSE_CYCLES else _CLEAR_MARGINAL
    clear = float(np.sum(known > level) / (np.count_nonzero(known) + 1))
    size = round(batch * max(_LEAST_BATCH, _BATCH * _KEPT / max(_KEPT, clear)))
    rows = np.sort(rng.choice(pool, min(len(pool), size), replace=False))
    plan = sampling_round(model, model.problem.shell_of(cycles), rows, int(rng.integers(2**31)))
    return replace(plan, weigh=partial(_best_of_batch, rows, level))


def _best_of_batch(
    rows: np.ndarray, clear: float, classes: list[Model], matchers: list[Matcher]
) -> list[Model]:
    """Earlier batches fade, and the map is moved to its centre of mass."""
    (model,), grid = classes, matchers[0].references[0].grid
    fits, marginal = model.fits, model.fits.marginal[rows]
    weight = _MEMORY * model.weight * (model.weight > _MEMORY**3)
    weight[rows] = marginal >= min(np.quantile(marginal, 1 - _KEPT), clear)
    # The phases of the lowest frequencies say where the mass lies.
    zero = len(grid) // 2
    lowest = grid[zero, zero, 1], grid[zero, zero + 1, 0], grid[zero + 1, zero, 0]
    centre = -np.angle(lowest) / np.pi @ model.problem.group.mean(axis=0)
    shifts = fits.shifts - fits.poses[:, :2] @ centre
    fits = replace(fits, shifts=shifts)
    model = replace(model, fits=fits, inlier=weight, weight=weight, priors=LOOSE_PRIORS)
    return _at_one_contrast([model], matchers)


def local_round(model: Model, cycles: float, rng: np.random.Generator) -> Round:
    """A round on the particles that are in the map. Their shifts are known, so it is cheap."""
    rows, seed = np.flatnonzero(model.weight), int(rng.integers(2**31))
    plan = sampling_round(model, model.problem.shell_of(cycles), rows, seed)
    search = replace(plan.search, offsets=NO_OFFSETS, candidates=0)
    return replace(plan, reach=Reach.LOCAL, search=search, weigh=_at_one_contrast)


def _at_one_contrast(classes: list[Model], _: list[Matcher]) -> list[Model]:
    return [replace(m, fits=replace(m.fits, contrast=np.ones(len(m.fits)))) for m in classes]


def annealed_round(model: Model, done: float, lowest: float, heat: float, seed: int) -> Round:
    """A round on all of some neighbour averages, `done` from 0 to 1 of the way through.

    The band widens from the share `lowest` of the last, and the temperature falls from `heat`.
    """
    cooled = min(1.0, done / _ANNEALED)
    shell = max(3, round(model.problem.observed.shell * (lowest + (1 - lowest) * cooled)))
    search = Search(NO_OFFSETS, model.priors, int(cooled > 0.4), 1, 0, heat ** (1 - cooled))
    references = partial(_map_of_averages, cooled < 0.8)
    return Round(shell, Reach.LOCAL, search, 200, references, seed=seed)


def _map_of_averages(positive: bool, maps: HalfMaps) -> list[np.ndarray]:
    both = maps.sums[0] + maps.sums[1]
    volume = solve(both, signal_power(both, both), maps.box, 1.0)
    volume *= ball_mask(maps.box, maps.radius_fraction)
    return [np.maximum(volume, 0) if positive else volume]
