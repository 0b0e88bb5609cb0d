"""The rest of a large set: one expectation step against maps that are already refined.

Each particle goes to the map of its own half, so the halves stay independent.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.engine import maximisation
from napari_graphwire.poses.expectation import Matcher, Reach, fit_particles
from napari_graphwire.poses.fits import placed, with_rows
from napari_graphwire.poses.junk import Populations, fit_figures, fitted_populations, not_empty
from napari_graphwire.poses.model import Model, posed
from napari_graphwire.poses.overlaps import LOOSE_PICKS, typical_score, with_overlaps
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import is_doubtful, matching_round
from napari_graphwire.sorting.classification import common_round

_CALIBRATING = 3000  # of a map's own boxes show how particles and junk differ


class FinishedMap(NamedTuple):
    """All that matching needs of a class, and none of its particles.

    Attributes:
        common: Scores a fit at the band that all classes share.
        typical_score: A particle's log likelihood.
    """

    radius_fraction: float
    symmetry: str
    matcher: Matcher
    common: Matcher
    populations: Populations
    typical_score: float
    log_size: float


class Assigned(NamedTuple):
    """Each particle's class from 0, its place on that map, and the two kinds of a model's trust."""

    label: np.ndarray
    poses: np.ndarray
    shifts: np.ndarray
    trust: np.ndarray
    graph_trust: np.ndarray


def finished_maps(classes: list[Model]) -> list[FinishedMap]:
    plan = common_round(classes)

    def finished(model: Model) -> FinishedMap:
        assert model.maps
        matcher = maximisation(model, matching_round(model, model.maps.shell, Reach.GLOBAL))
        common = replace(matcher, shell=min(plan.shell, matcher.shell), search=plan.search)
        # On the other half's map, the map's own boxes fit as new ones will.
        own = model.part(np.arange(0, len(model.problem), -(-len(model.problem) // _CALIBRATING)))
        problem = replace(own.problem, half=1 - own.problem.half)
        fits = fit_particles(problem, own.fits, Reach.POLISH, matcher)
        populations = fitted_populations(fit_figures(problem, fits, matcher), own.inlier.mean())
        figures = populations, typical_score(model), float(np.log(model.weight.sum() + 1))
        return FinishedMap(problem.radius_fraction, problem.symmetry, matcher, common, *figures)

    return list(map(finished, classes))


def assigned(
    maps: list[FinishedMap],
    observed: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    half: np.ndarray,
) -> Assigned:
    """From (count, 2) first `shifts`."""
    usable, found, scores = np.ones(len(observed), bool), [], []
    for known in maps:
        problem = Problem(observed, known.radius_fraction, known.symmetry, centres, usable, half)
        model = _matched(known, problem, shifts)
        found.append((model.fits.poses, model.fits.shifts, model.trust, model.graph_trust))
        if len(maps) > 1:
            fits = fit_particles(problem, model.fits, Reach.POLISH, known.common)
            scores.append(fits.score + known.log_size)
    label = np.argmax(scores, axis=0) if scores else np.zeros(len(usable), int)
    columns = (np.array(each)[label, np.arange(len(label))] for each in zip(*found, strict=True))
    return Assigned(label, *columns)


def _matched(known: FinishedMap, problem: Problem, shifts: np.ndarray) -> Model:
    """Those that fit badly are also looked for far off centre."""
    matcher, fits = known.matcher, placed(np.zeros((len(problem), 3, 3)), shifts)
    rows, inlier = np.arange(len(problem)), np.zeros(len(problem))
    for reach in (Reach.LOCAL, Reach.LOCAL | Reach.GLOBAL):
        if len(rows):
            found = fit_particles(part := problem.part(rows), fits.part(rows), reach, matcher)
            inlier[rows] = known.populations.inlier(fit_figures(part, found, matcher))
            fits = with_rows(fits, rows, found)
            rows = np.flatnonzero(is_doubtful(posed(problem, fits, inlier)))
    model = posed(problem, fits, np.maximum(inlier * not_empty(fits.marginal), 1e-12))
    if matcher.search.priors.shift <= LOOSE_PICKS:
        return model
    return with_overlaps(model, matcher, known.typical_score)
