"""Boxes that hold two particles, either of which the picker may have meant.

Refinement settles on whichever it meets first. Both are real, so their likelihoods say nothing
about which was meant: the one nearer the pick is taken, and its pose is less certain. Two that
lie on top of each other suggest an aggregate.
"""

from dataclasses import replace

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import shift_phases
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.expectation import Matcher, Reach, fit_particles
from napari_graphwire.poses.fits import Fits, better_of, with_rows
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.residuals import seen_and_predicted

LOOSE_PICKS = 0.025  # with shifts of this spread, a neighbour can be mistaken for the particle
_REAL_SCORE = 0.3  # of the typical particle's log likelihood, with the other one taken away
_WHOLE_SCORE = 0.5  # likewise, for a particle that lies on the first and is not just its misfit
_BEYOND_NOISE = 25.0  # that one also needs this log likelihood, which noise seldom reaches
_ON_TOP = 1.1  # in particle radii; molecules that are nearer than this lie on each other
_PILED_AGGREGATES = 0.7  # the share of simulated aggregates in which that is found
_BLOCK = 600
_IN_DOUBT = 0.9  # a pose that keeps less than this share of its certainty has met a second particle
_WORTH_GOING_ON = 0.01  # the share of the first block that must have, for the rest to be searched


def typical_score(model: Model) -> float:
    """The log likelihood of a typical particle."""
    return float(np.median(model.fits.score[model.weight >= min(TRUSTED, model.weight.max())]))


def with_overlaps(
    model: Model, matcher: Matcher, typical: float, progress: Progress = silent
) -> Model:
    """Look for a second particle in each trusted box, once the first is subtracted."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(model.trust > TRUSTED))
    fits, piled = model.fits, np.zeros(len(model.problem), bool)
    doubled = piled.copy()
    for block in blocks(len(rows), _BLOCK):
        progress("Looking for overlapping particles", block.start / len(rows))
        own = np.sort(rows[block])
        part = model.problem.part(own, matcher.shell)
        settled, piled[own] = _settled(part, fits.part(own), matcher, typical)
        doubled[own] = settled.certainty < _IN_DOUBT * fits.certainty[own]
        fits = with_rows(fits, own, settled)
        if np.mean((piled | doubled)[rows[: block.stop]]) < _WORTH_GOING_ON:
            break
    return replace(model, fits=fits, inlier=less_aggregates(model.inlier, piled), doubled=doubled)


def less_aggregates(inlier: np.ndarray, piled: np.ndarray) -> np.ndarray:
    """(count,) probabilities of a particle, updated by Bayes' rule where a box is `piled`.

    In thick ice good particles overlap too. How often they do is read from the surest boxes.
    """
    surest = inlier >= np.median(inlier[inlier >= min(0.5, inlier.max())])
    ratio = min((piled[surest].sum() + 1) / (surest.sum() + 1) / _PILED_AGGREGATES, 1)
    return np.where(piled, ratio * inlier / (ratio * inlier + 1 - inlier), inlier)


def _settled(
    problem: Problem, first: Fits, matcher: Matcher, typical: float
) -> tuple[Fits, np.ndarray]:
    """If two real particles are found, the one nearer the pick; and whether they are piled."""
    observed, priors = problem.observed, matcher.search.priors
    first = fit_particles(problem, first, Reach.POLISH, matcher)
    grids = [reference.grid for reference in matcher.references]
    model = seen_and_predicted(observed, first, problem.half, grids)[1] * np.sign(observed.transfer)
    model *= shift_phases(-first.shifts, observed.shell) * np.float32(first.contrast[:, None])
    rest = Observations(observed.spectra - model, observed.transfer, observed.shell)
    beside = fit_particles(replace(problem, observed=rest), first, Reach.GLOBAL, matcher)
    second = fit_particles(problem, beside, Reach.POLISH, matcher)

    costs = [priors.shift_penalty(fit.shifts - problem.centres) for fit in (first, second)]
    added, real = beside.score + costs[1], _REAL_SCORE * typical
    both = (added > real) & (first.score + costs[0] + added - second.score - costs[1] > real)
    ranked = [
        replace(fit, marginal=np.where(both, -cost, fit.score))
        for fit, cost in zip((first, second), costs, strict=True)
    ]
    best = better_of(ranked[0], ranked[1], problem.group)
    apart = np.linalg.norm(beside.shifts - first.shifts, axis=1) / problem.radius_fraction
    piled = both & (added > max(_WHOLE_SCORE * typical, _BEYOND_NOISE)) & (apart < _ON_TOP)
    return replace(best, marginal=first.marginal), piled
