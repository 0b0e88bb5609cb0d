"""A first estimate of each particle's shift, before any map exists.

The clean, centred images are modelled as Gaussian in their steerable principal components. The
model and the shifts are fitted in turn, and so is the spread of the shifts: particles that are
already centred stay where they are.
"""

from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.images.components import Components, principal_components
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import expand_shifted, particles_at_once

_CYCLES, _SAMPLE, _ROUNDS = 9, 1500, 4  # the band is in cycles across the particle
# A freer model always fits a little better. Below this gain in log likelihood per particle,
# shifting adds more noise to the graph than it removes.
_MIN_GAIN = 0.3
_SPREADS = (0.005, 0.01, 0.015, 0.02, 0.03, 0.045, 0.06, 0.08)
MAX_SHIFT = 0.23
"""How far from the pick a particle is looked for, as a fraction of the box."""
_COARSEST_STEP = 0.12  # in particle radii
_FIRST_SPREAD = 0.03  # a typical picker's error, as a fraction of the box
_LEAST_SPREAD = 0.015  # the grid of shifts never shrinks below this spread
_STEP_SIGMAS = 0.8  # between the shifts that are tried, in standard deviations of their prior
_REACH_SIGMAS = 2.5  # how far out they go, likewise


class Centring(NamedTuple):
    """The model of centred images, the (shifts, 2) that are tried, and their prior's spread."""

    model: Components
    grid: np.ndarray
    spread: float

    def shifts(self, observed: Observations, start: np.ndarray) -> np.ndarray:
        logs = _log_likelihoods(observed, start, self.grid, self.model)
        return start + _posterior(logs, self.grid, self.spread)[0]


def centring_shifts(
    observed: Observations, start: np.ndarray, radius_fraction: float
) -> np.ndarray:
    """(count, 2) posterior mean shifts about `start`; all lengths are in fractions of the box."""
    centring = fitted_centring(observed, start, radius_fraction)
    return centring.shifts(observed, start) if centring else start


def fitted_centring(
    observed: Observations, start: np.ndarray, radius_fraction: float
) -> Centring | None:
    """None if the particles are best left at `start`."""
    rows = slice(None, None, -(-len(observed) // _SAMPLE))
    sample = observed.part(rows, round(_CYCLES / (2 * radius_fraction)))
    moves, spread = np.zeros((len(sample), 2)), _FIRST_SPREAD
    for _ in range(_ROUNDS):
        model = principal_components(sample, start[rows] + moves, radius_fraction)
        width = max(spread, _LEAST_SPREAD)
        grid = shift_grid(
            min(_STEP_SIGMAS * width, _COARSEST_STEP * radius_fraction),
            min(_REACH_SIGMAS * width, MAX_SHIFT),
        )
        logs = _log_likelihoods(sample, start[rows], grid, model)
        spread = max(_SPREADS, key=lambda s: _posterior(logs, grid, s)[1])
        moves, marginal = _posterior(logs, grid, spread)
    return Centring(model, grid, spread) if marginal - logs[:, 0].mean() >= _MIN_GAIN else None


def shift_grid(step: float, reach: float) -> np.ndarray:
    """(shifts, 2) on a hexagonal lattice out to `reach`, nearest first."""
    rings = int(1.2 * reach / step) + 1
    a, b = (k.ravel() for k in np.mgrid[-rings : rings + 1, -rings : rings + 1])
    lattice = step * np.stack([a + b / 2, b * np.sqrt(3) / 2], axis=1)
    length = np.linalg.norm(lattice, axis=1)
    return lattice[np.argsort(length, kind="stable")[: np.sum(length <= 1.001 * reach)]]


def _log_likelihoods(
    observed: Observations, start: np.ndarray, grid: np.ndarray, model: Components
) -> np.ndarray:
    """(count, shifts), each against pure noise."""
    parts = blocks(len(observed), particles_at_once(len(grid)))
    jobs = ((observed.part(rows, model.basis.shell), start[rows]) for rows in parts)
    return np.concatenate(list(map_blocks(_block_likelihoods, jobs, (grid, model))))


def _block_likelihoods(
    part: Observations, start: np.ndarray, grid: np.ndarray, model: Components
) -> np.ndarray:
    basis, power, mean = model
    found = expand_shifted(part, start, basis, grid, flipped=True)
    logs = np.abs(found - mean) ** 2 @ (power / (1 + power)) + 2 * found.real @ mean
    return logs.reshape(len(part), -1)


def _posterior(logs: np.ndarray, grid: np.ndarray, spread: float) -> tuple[np.ndarray, float]:
    """Mean shifts under a Gaussian prior, and the mean log evidence."""
    prior = np.exp(-np.sum(grid**2, axis=1) / (2 * spread**2))
    peak = logs.max(axis=1, keepdims=True)
    weights = np.exp((logs - peak).astype(float)) * prior / prior.sum() + 1e-300
    total = weights.sum(axis=1, keepdims=True)
    return weights @ grid / total, float(np.mean(np.log(total) + peak))
