"""The places where particles differ most from their map, as balls to sort under.

Each ball is tested by itself: among all the ways to vary, a small part's would be lost.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from napari_graphwire.maps.masks import molecule_mask
from napari_graphwire.motion.detection import CLEAR_RATIO
from napari_graphwire.poses.model import Model
from napari_graphwire.sorting.heterogeneity import variance_ratio
from napari_graphwire.sorting.variability import leading_axes, residual_readings

MOST_PLACES = 4
_POINTS, _STRIDE = 2500, 7  # in the molecule; a ball is tried round one in so many
_RADIUS = 0.33  # of a ball, in particle radii
_APART = 2.0  # in the radii of balls
_FRINGE = 0.05  # of the molecule's soft mask, in which a rare partner may lie


class Place(NamedTuple):
    """A ball whose (x, y, z) centre and radius are fractions of the box.

    `ratio` is the variance of held-out particles in it, over that which noise would give.
    """

    centre: np.ndarray
    radius: float
    ratio: float


def places_of(model: Model) -> list[Place]:
    """The most varying first. Under a symmetry, each stands for its copies."""
    problem, radius = model.problem, _RADIUS * model.problem.radius_fraction
    molecule = molecule_mask(model.half_maps(problem.start_shell).rough(), problem.radius_fraction)
    readings = residual_readings(model, (molecule > _FRINGE).astype(np.float32), _POINTS)
    points, held_out = readings.points, problem.half == 1
    centres = points[:: max(1, _STRIDE // len(problem.group))]
    away = np.min([cdist(centres, points @ each) for each in problem.group], axis=0) / radius

    def ratio(near: np.ndarray, is_exact: bool = False) -> float:
        own = readings.at(np.flatnonzero(near))
        axis = leading_axes(own, ~held_out, 1)[:, 0]
        if is_exact:
            return variance_ratio(own, axis, model, held_out)
        return float((own.own[held_out] @ axis).var() / (axis @ own.chance @ axis))

    rough = np.array([ratio(near) for near in away < 1])
    apart = np.min([cdist(centres, centres @ each) for each in problem.group], axis=0) / radius
    is_peak = (rough >= np.max(rough * (apart < 1), axis=1)) & (rough > CLEAR_RATIO)
    chosen: list[int] = []
    for index in np.flatnonzero(is_peak)[np.argsort(-rough[is_peak])]:
        if (apart[index, chosen] > _APART).all():
            chosen.append(int(index))
    places = []
    for index in chosen:
        near = np.linalg.norm(centres - centres[index], axis=1) < radius
        centre = np.average(centres[near], 0, (rough[near] - 1).clip(0) ** 4)
        places.append(Place(centre, radius, ratio(away[index] < 1, is_exact=True)))
    places = [place for place in places if place.ratio > CLEAR_RATIO]
    return sorted(places, key=lambda place: -place.ratio)[:MOST_PLACES]
