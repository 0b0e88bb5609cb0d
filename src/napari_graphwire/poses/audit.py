"""How well the data bear out the poses that another program gave.

There are two witnesses. The half map that has not seen a particle says whether another pose fits
it better. Its neighbours in the images' graph owe nothing to any map.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.engine import Round, expectation, maximisation, other_halves
from napari_graphwire.poses.expectation import Matcher, Reach, fit_particles
from napari_graphwire.poses.fits import Fits, with_rows
from napari_graphwire.poses.junk import fit_figures
from napari_graphwire.poses.model import Model, likely_particles
from napari_graphwire.poses.pose_graph import NEAR_DEG, borne_out, edge_geometry
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import matching_round
from napari_graphwire.poses.score import FULL_TRIAL, beats

_SOFT_DEG = 2.5  # support falls off over this angle, about `NEAR_DEG`
# The other program may have seen finer detail, so another pose must gain this log likelihood.
_BENEFIT_OF_DOUBT = 3.0
# The least probability that each witness can give to either answer. A particle's neighbours are
# wrong more often than a right map is, so they decide only where the map is unsure.
_MAP_ERRS, _GRAPH_ERRS = 0.01, 0.1
_ANOTHER_PARTICLE = 0.5  # two fits that lie so many radii apart are not of one particle
_FEW_EDGES = 3  # so many say as much as none
_TYPICAL = 0.75  # the quantile of the agreeing shares that stands for a rightly posed particle
_CAP_DEG, _PROBES, _MOST_VIEWS = 20.0, 400, 5000  # of the search for an attractor
_CHANCE_SIGMAS = 4


class MapSupport(NamedTuple):
    """What the half maps say of some given poses.

    Attributes:
        support: (count,) the probability that the pose is right, if a particle lies there.
        figures: (count, 3) the `fit_figures` that tell whether one does.
        elsewhere: (count,) the search found another particle in the box, which is no rival.
    """

    support: np.ndarray
    figures: np.ndarray
    elsewhere: np.ndarray


class Attractor(NamedTuple):
    """A (3,) view, and the share of the doubtful particles that were drawn into it."""

    direction: np.ndarray
    share: float


def fits_a_map(model: Model) -> bool:
    """Whether particles fit the other half's map better at their own poses than at each other's."""
    matcher, plan = _at_fixed_poses(model)
    own = model.part(likely_particles(model)[:FULL_TRIAL])
    swapped = replace(own, fits=replace(own.fits, poses=np.roll(own.fits.poses, 1, axis=0)))
    return beats(*(expectation(each, matcher, plan).fits.score for each in (own, swapped)))


def fit_to_other_half(model: Model) -> np.ndarray:
    """(count,) log likelihoods, at the particles' own poses."""
    return expectation(model, *_at_fixed_poses(model)).fits.score


def _at_fixed_poses(model: Model) -> tuple[Matcher, Round]:
    plan = matching_round(model, model.problem.start_shell, Reach.POLISH)
    plan = replace(plan, search=replace(plan.search, steps=0), references=other_halves)
    return maximisation(model, plan), plan


def unseen_maps(model: Model) -> Matcher:
    """Polishes each particle of a refined model against the half map that has not seen it."""
    assert model.maps
    plan = matching_round(model, model.maps.shell, Reach.POLISH)
    return maximisation(model, replace(plan, references=other_halves))


def map_support(problem: Problem, given: Fits, found: Fits, matcher: Matcher) -> MapSupport:
    """For the `given` fits, against the best that a search has `found`."""
    near, best = (fit_particles(problem, fits, Reach.POLISH, matcher) for fits in (given, found))
    to_near, to_best = (
        expit((NEAR_DEG - pose_errors_deg(given.poses, fits.poses, problem.group)) / _SOFT_DEG)
        for fits in (near, best)
    )
    holds = to_near * expit(near.score - best.score + _BENEFIT_OF_DOUBT)
    apart = np.linalg.norm(near.shifts - best.shifts, axis=1) / problem.radius_fraction
    rows = np.flatnonzero(elsewhere := apart > _ANOTHER_PARTICLE)
    figures = fit_figures(problem, with_rows(best, rows, near.part(rows)), matcher)
    return MapSupport(np.where(elsewhere, to_near, np.maximum(to_best, holds)), figures, elsewhere)


def agreeing_edges(graph: Graph, poses: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(edges,) whether (count, 3, 3) poses put an edge's ends at like views, turned as it says.

    Either pose may be off by some degrees, and an edge itself may span `NEAR_DEG`.
    """
    return borne_out(graph, *edge_geometry(graph, poses, group), 1.5 * NEAR_DEG)


def graph_support(
    graph: Graph, weight: np.ndarray, poses: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """(count,) from 0 to 1: the share of a particle's edges that agree, relative to the usual one.

    `weight` is (edges,). It is 0.5 for a particle with no edge to another that has a pose.
    """
    known = np.isfinite(poses).all(axis=(1, 2))
    weight = weight * known[graph.source] * known[graph.target]
    total, agreeing = (
        graph.degree(weight),
        graph.degree(weight * agreeing_edges(graph, poses, group)),
    )
    if not (joined := total > 0).any():
        return np.full(len(poses), 0.5)
    typical = np.quantile(agreeing[joined] / total[joined], _TYPICAL) + 1e-9
    return (np.minimum(agreeing / typical, total) + _FEW_EDGES / 2) / (total + _FEW_EDGES)


def combined_support(by_map: np.ndarray, by_graph: np.ndarray) -> np.ndarray:
    """The witnesses' log odds are added."""
    witnesses = (by_map, _MAP_ERRS), (by_graph, _GRAPH_ERRS)
    return expit(sum(logit(errs + (1 - 2 * errs) * support) for support, errs in witnesses))


def view_attractor(doubtful: np.ndarray, sound: np.ndarray, group: np.ndarray) -> Attractor:
    """Where (n, 3) given views that are in doubt gather, beyond the (m, 3) `sound` ones' share.

    A view and its opposite count as one. The share is 0 if chance explains it.
    """
    probes = spread_directions(2 * _PROBES)[:_PROBES]
    if not len(doubtful) or not len(sound):
        return Attractor(probes[0], 0.0)
    doubtful, sound = (views[:: -(-len(views) // _MOST_VIEWS)] for views in (doubtful, sound))
    seen, expected = (_share_near(probes, views, group) for views in (doubtful, sound))
    pooled = (seen * len(doubtful) + expected * len(sound)) / (len(doubtful) + len(sound))
    error = np.sqrt(pooled * (1 - pooled) * (1 / len(doubtful) + 1 / len(sound)))
    drawn = (seen - expected) / (1 - expected + 1e-9) * (seen - expected > _CHANCE_SIGMAS * error)
    # Every cap that holds the crowd does as well, so its middle is taken from the views.
    mates = np.concatenate(doubtful @ group)
    cosine = mates @ probes[drawn.argmax()]
    middle = (np.sign(cosine) * (np.abs(cosine) > np.cos(np.radians(_CAP_DEG)))) @ mates
    return Attractor(middle / (np.linalg.norm(middle) + 1e-12), float(max(drawn.max(), 0)))


def _share_near(probes: np.ndarray, views: np.ndarray, group: np.ndarray) -> np.ndarray:
    near = np.zeros((len(views), len(probes)), bool)
    for turn in group:
        near |= np.abs(views @ turn @ probes.T) > np.cos(np.radians(_CAP_DEG))
    return near.mean(axis=0)
