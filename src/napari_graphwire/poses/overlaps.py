"""Boxes that hold two particles, either of which the picker may have meant.

Refinement settles on whichever it meets first. Both are real, so their likelihoods say nothing
about which was meant: the one nearer the pick is taken, and its pose is less certain. Two that
lie on top of each other suggest an aggregate.
"""

from dataclasses import replace

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.images.fourier import shift_phases
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import take_slices
from napari_graphwire.poses.fits import Fits, better_of, with_rows
from napari_graphwire.poses.matching import WideSearch, in_batches, wide_search
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.search import Search, polish_poses

_REAL_SCORE = 0.3  # of the typical particle's log likelihood, with the other one taken away
_WHOLE_SCORE = 0.5  # likewise, for a particle that lies on the first and is not just its misfit
_BEYOND_NOISE = 25.0  # that one also needs this log likelihood, which noise seldom reaches
_ON_TOP = 1.1  # in particle radii; molecules that are nearer than this lie on each other
_PILED_AGGREGATES = 0.7  # the share of simulated aggregates in which that is found
_BLOCK = 2000
_IN_DOUBT = 0.99  # a pose that keeps less than this share of its certainty has met a rival
_WORTH_GOING_ON = 0.01  # the share of the trial batch that must have, for the rest to be searched


def settle_overlaps(
    problem: Problem, references: list[np.ndarray], fits: Fits, sure: np.ndarray, search: Search
) -> tuple[Fits, np.ndarray]:
    """Look for a second particle in the boxes marked `sure`, once the first is subtracted.

    Also gives (count,) whether one was found on top of the first.
    """
    if not sure.any():
        return fits, np.zeros(len(fits), bool)
    searches = [wide_search(problem, volume, search) for volume in references]
    return settled_by(searches, problem, fits, sure, float(np.median(fits.score[sure])))


def settled_by(
    searches: list[WideSearch], problem: Problem, fits: Fits, sure: np.ndarray, typical: float
) -> tuple[Fits, np.ndarray]:
    """`settle_overlaps` with each half's search, and a particle's `typical` log likelihood."""
    piled = np.zeros(len(fits), bool)
    for half, wide in enumerate(searches):
        for batch in in_batches(np.flatnonzero(sure & (problem.half == half))):
            before = fits.certainty[batch]
            for block in blocks(len(batch), _BLOCK):
                rows = batch[block]
                settled, piled[rows] = _settled(problem.part(rows), fits.part(rows), wide, typical)
                fits = with_rows(fits, rows, settled)
            in_doubt = piled[batch] | (fits.certainty[batch] < _IN_DOUBT * before)
            if in_doubt.mean() < _WORTH_GOING_ON:
                break
    return fits, piled


def less_aggregates(genuine: np.ndarray, piled: np.ndarray) -> np.ndarray:
    """(count,) probabilities of a particle, updated by Bayes' rule where a box is `piled`.

    In thick ice good particles overlap too. How often they do is read from the surest boxes.
    """
    surest = genuine >= np.median(genuine[genuine >= min(0.5, genuine.max())])
    ratio = min((piled[surest].sum() + 1) / (surest.sum() + 1) / _PILED_AGGREGATES, 1)
    return np.where(piled, ratio * genuine / (ratio * genuine + 1 - genuine), genuine)


def _settled(
    problem: Problem, first: Fits, wide: WideSearch, typical: float
) -> tuple[Fits, np.ndarray]:
    """Subtract each `first` fit, and search what is left. If two real particles are found, take the
    one nearer the pick. `typical` is a particle's usual log likelihood.
    """
    observed, priors = problem.observed, wide.near.priors
    model = take_slices(wide.fine.grid, first.poses, observed.shell) * observed.transfer
    model *= shift_phases(-first.shifts, observed.shell) * first.contrast[:, None].astype(
        np.float32
    )
    rest = Observations(observed.spectra - model, observed.transfer, observed.shell)
    beside = wide.finely(rest, wide.shifts(rest, problem.centres), problem.centres)
    how = wide.fine.grid, wide.near.priors, wide.near.steps
    second = polish_poses(observed, beside, problem.centres, *how)

    costs = [priors.shift_penalty(fit.shifts - problem.centres) for fit in (first, second)]
    added, real = beside.score + costs[1], _REAL_SCORE * typical
    both = (added > real) & (first.score + costs[0] + added - second.score - costs[1] > real)
    ranked = [
        replace(fit, score=np.where(both, -cost, fit.score))
        for fit, cost in zip((first, second), costs, strict=True)
    ]
    best = better_of(ranked[0], ranked[1], problem.group)
    apart = np.linalg.norm(beside.shifts - first.shifts, axis=1) / problem.radius_fraction
    piled = both & (added > max(_WHOLE_SCORE * typical, _BEYOND_NOISE)) & (apart < _ON_TOP)
    score = np.where(ranked[1].score > ranked[0].score, second.score, first.score)
    return replace(best, score=score), piled
