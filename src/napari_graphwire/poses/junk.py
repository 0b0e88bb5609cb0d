"""Tell particles from junk by how each box fits the map.

Three figures describe a box: its contrast in the map's outline, its contrast in the map's fine
detail, and the power that the map leaves unexplained inside the particle. Particles form one
population in these. Empty boxes have no contrast. Ice, carbon edges and broken particles can match
the outline, but not the detail. Aggregates match both, and leave much unexplained. A mixture of
these four populations is fitted to each data set, and gives every box a probability.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.images.components import expand_all
from napari_graphwire.images.fourier import point_count
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.steerable import Basis, fourier_bessel
from napari_graphwire.poses.expectation import Matcher
from napari_graphwire.poses.fits import Fits
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.residuals import seen_and_predicted

OUTLINE_CYCLES, _RESIDUAL_CYCLES = 3, 7  # the bands of the first and the third figure
_MODEL_ERROR = 0.1  # of the projection's power, which no particle is blamed for leaving
_GROSS_SIGMAS = 2.5  # a box with this much more power than the median is gross junk
_OUTLINE, _DETAIL, _UNEXPLAINED = range(3)

_TAILS = 12  # degrees of freedom of each population
_LEAST_SPREAD = np.array([0.05, 0.05, 0.07])  # of any population
# How far a junk population's centre must stay from the particles', in their standard deviations.
_APART = 2.5
_PRIOR_BOXES = 5  # the weight of each population's first guess
_ROUNDS, _SAMPLE = 30, 5000
_SURELY_PARTICLES = 0.4  # this share of the expected particles gives their first mean
_FEWEST_PARTICLES = 0.25  # of the boxes are expected to be, at least
# First means of particles, empty boxes, other things and aggregates, relative to the particles'.
_FIRST_MEANS = [[1, 1, 1], [0.1, 0.4, 1], [0.7, 0.45, 1], [1.1, 0.9, 1]]
_FIRST_EXCESS = 0.8  # the last two also start with this much more log unexplained power
# Of the three junk populations.
_FIRST_SPREADS = [0.15, 0.1, 0.15], [0.4, 0.15, 0.4], [0.3, 0.3, 0.4]
_FIRST_SHARES = [0.7, 0.1, 0.1, 0.1]  # of the four populations
_EMPTY_OUTLINE = 0.35  # empty boxes have at most this share of the particles' outline contrast
_DETAIL_GAP = 0.6  # in units of `_APART`: how much less detail empty boxes and other things have
_POWER_GAPS = [0.4, 1.6]  # likewise, how much more other things and aggregates leave unexplained
_LEAST_JUNK_SPREAD = [0.25, 0.08, 0.2]  # junk is varied, so its populations may not become narrow


def without_gross_junk(problem: Problem, shifts: np.ndarray) -> np.ndarray:
    """(count,) the usable boxes, less those with far more power than most. It needs no map."""
    basis = fourier_bessel(round(problem.radius_fraction, 2), problem.shell_of(_RESIDUAL_CYCLES))
    power = np.linalg.norm(expand_all(problem.observed, shifts, basis), axis=1)
    low, middle = np.quantile(power[problem.usable], [0.16, 0.5])
    return problem.usable & (power <= middle + _GROSS_SIGMAS * (middle - low))


def fit_figures(problem: Problem, fits: Fits, matcher: Matcher) -> np.ndarray:
    """(count, 3) outline contrast, detail contrast and log unexplained power."""
    shell, grids = matcher.shell, [reference.grid for reference in matcher.references]
    low = min(shell, problem.shell_of(_RESIDUAL_CYCLES))
    basis = fourier_bessel(round(problem.radius_fraction, 2), low)
    outline = point_count(min(problem.shell_of(OUTLINE_CYCLES), shell - 1))
    jobs = (
        (problem.observed.part(rows, shell), fits.part(rows), problem.half[rows] % len(grids))
        for rows in blocks(len(problem), 256)
    )
    return np.concatenate(list(map_blocks(_figures, jobs, (grids, basis, outline))))


def _figures(
    observed: Observations, fits: Fits, half: np.ndarray, grids: list, basis: Basis, outline: int
) -> np.ndarray:
    seen, predicted = seen_and_predicted(observed, fits, half, grids)
    data, model = seen.view(np.float32), predicted.view(np.float32)
    bands = (slice(2 * outline), slice(2 * outline, None))
    cross, energy = (
        np.stack([np.einsum("np,np->n", side[:, band], model[:, band]) for band in bands], axis=1)
        for side in (data, model)
    )
    energy += 1e-12
    contrast = (cross.sum(axis=1) / energy.sum(axis=1))[:, None]
    left = unexplained(basis.expand(seen), basis.expand(predicted), contrast)
    return np.column_stack([cross / energy, left])


def unexplained(seen: np.ndarray, predicted: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """(n,) the third figure, from (n, components) coefficients and an (n, 1) contrast."""
    left = np.mean(np.abs(seen - contrast * predicted) ** 2, axis=1)
    # Relative to what a particle would leave, or the views with most power would look like junk.
    allowed = _MODEL_ERROR * np.mean(np.abs(predicted) ** 2, axis=1)
    return np.log((left + allowed + 1e-12) / (1 + allowed))


class Populations(NamedTuple):
    """The particles', and then the three kinds of junk's."""

    means: np.ndarray
    covariances: np.ndarray
    shares: np.ndarray

    def inlier(self, figures: np.ndarray) -> np.ndarray:
        """No box is junk for fitting better than the typical particle."""
        typical = self.means[0]
        better = figures[:, _DETAIL] > typical[_DETAIL]
        better &= figures[:, _UNEXPLAINED] < typical[_UNEXPLAINED]
        return _memberships(np.where(better[:, None], typical, figures), *self)[:, 0]


def not_empty(marginal: np.ndarray) -> np.ndarray:
    """(count,) the probability that a box is not empty, from its marginal log likelihood.

    A faint particle's figures differ little from those of noise that was aligned to the map.
    """
    odds = np.arange(-3, 8, 0.25)[:, None]
    sample = marginal[:: -(-len(marginal) // _SAMPLE)]
    likelihood = np.logaddexp(sample + odds, 0) - np.logaddexp(odds, 0)
    return expit(marginal + odds[likelihood.sum(axis=1).argmax()])


def fitted_populations(figures: np.ndarray, expected: float) -> Populations:
    """From `fit_figures`, and the share of the boxes that are expected to be particles."""
    sample = figures[:: -(-len(figures) // _SAMPLE)]
    share = _SURELY_PARTICLES * max(expected, _FEWEST_PARTICLES)
    merit = sample[:, _DETAIL] - 0.5 * sample[:, _UNEXPLAINED]
    best = sample[merit >= np.quantile(merit, 1 - share)]
    centre = np.median(best, axis=0)
    spread = np.maximum(1.5 * np.median(np.abs(best - centre), axis=0), _LEAST_SPREAD)
    first_means = centre * _FIRST_MEANS
    first_means[2:, _UNEXPLAINED] += _FIRST_EXCESS
    first_spreads = np.array([spread, *_FIRST_SPREADS])
    first_covariances = first_spreads[:, None] ** 2 * np.eye(3)

    means, covariances, shares = first_means, first_covariances, np.array(_FIRST_SHARES)
    for _ in range(_ROUNDS):
        member = _memberships(sample, means, covariances, shares)
        counts = member.sum(axis=0) + _PRIOR_BOXES
        means = (member.T @ sample + _PRIOR_BOXES * first_means) / counts[:, None]
        offsets = sample - means[:, None]
        scatter = (member.T[..., None] * offsets).swapaxes(1, 2) @ offsets
        covariances = (scatter + _PRIOR_BOXES * first_covariances) / counts[:, None, None]
        covariances = covariances * (_TAILS - 2) / _TAILS + np.diag(_LEAST_SPREAD**2) / 4
        shares = (member.sum(axis=0) + 0.1) / len(sample)
        _keep_apart(means, covariances)
    return Populations(means, covariances, shares)


def _memberships(
    figures: np.ndarray, means: np.ndarray, covariances: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """(count, populations) posterior probabilities, by Student's t.

    It is written out because importing scipy.stats would add half a second to every run.
    """
    offsets = figures - means[:, None]
    distance = np.einsum("kni,kni->kn", offsets @ np.linalg.inv(covariances), offsets)
    logs = -(_TAILS + figures.shape[1]) / 2 * np.log1p(distance / _TAILS)
    return softmax(logs + (np.log(shares) - np.linalg.slogdet(covariances)[1] / 2)[:, None], 0).T


def _keep_apart(means: np.ndarray, covariances: np.ndarray) -> None:
    """Stop the junk populations, in place, from taking over a part of the particles."""
    gap = _APART * np.sqrt(np.diag(covariances[0]))
    means[1, _OUTLINE] = min(means[1, _OUTLINE], _EMPTY_OUTLINE * means[0, _OUTLINE])
    means[1:3, _DETAIL] = np.minimum(
        means[1:3, _DETAIL], means[0, _DETAIL] - _DETAIL_GAP * gap[_DETAIL]
    )
    least = means[0, _UNEXPLAINED] + gap[_UNEXPLAINED] * np.array(_POWER_GAPS)
    means[2:, _UNEXPLAINED] = np.maximum(means[2:, _UNEXPLAINED], least)
    for covariance in covariances[2:]:
        covariance += np.diag(
            np.maximum(np.array(_LEAST_JUNK_SPREAD) ** 2 - np.diag(covariance), 0)
        )
