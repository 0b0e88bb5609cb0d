"""One molecule as the engine holds it: its particles' fits and weights, which make its map."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.poses.fits import Fits, Priors, placed, with_rows
from napari_graphwire.poses.problem import Problem

_FULL_WEIGHT = 0.9  # particles above this quantile of trust have a weight of 1
_RADIUS_TOLERANCE = 0.08  # a smaller relative change of the radius is ignored
_LEAST_WEIGHT = 0.02  # lighter particles stay out of the map


@dataclass(frozen=True, eq=False)
class Model:
    """Arrays have a row for each particle of the problem. A mixture is a list of models.

    Attributes:
        inlier: The probability that a box holds this molecule.
        weight: In the map; 0 for junk, for other classes, and for particles without a fit.
        shared_shell: The last shell in which the half maps are not independent.
        rounds: Of refinement.
        maps: The half maps that its last round matched against.
        doubled: Boxes with two particles, of which neither is clearly the one meant.
    """

    problem: Problem
    fits: Fits
    inlier: np.ndarray
    weight: np.ndarray
    shared_shell: int
    priors: Priors = Priors()  # noqa: RUF009
    rounds: int = 0
    maps: HalfMaps | None = None
    doubled: np.ndarray | bool = False

    @property
    def trust(self) -> np.ndarray:
        return self.inlier * self.fits.certainty

    @property
    def graph_trust(self) -> np.ndarray:
        """Trust, but 0 for a box with two particles, whose edges would mix two views."""
        return np.where(self.doubled, 0, self.trust)

    def half_maps(self, shell: int) -> HalfMaps:
        return self.problem.half_maps(self.fits, self.weight, shell)

    def resized(self) -> Self:
        """With the radius that its map shows, unless the user gave one."""
        problem = self.problem
        if problem.radius_given:
            return self
        measured = self.half_maps(problem.start_shell).measured_radius()
        if abs(measured / problem.radius_fraction - 1) <= _RADIUS_TOLERANCE:
            return self
        return replace(self, problem=replace(problem, radius_fraction=measured))

    def part(self, rows: np.ndarray) -> Self:
        own = self.problem.part(rows), self.fits.part(rows), self.inlier[rows], self.weight[rows]
        return type(self)(*own, self.shared_shell, self.priors)

    def among(self, whole: Problem, rows: np.ndarray) -> Self:
        """As the `rows` of a larger set. The other particles have no fit."""
        own = self.problem
        problem = replace(whole, symmetry=own.symmetry, radius_fraction=own.radius_fraction)
        inlier, weight = np.zeros((2, len(whole)))
        inlier[rows], weight[rows] = self.inlier, self.weight
        fits = with_rows(unposed(whole).fits, rows, self.fits)
        return type(self)(problem, fits, inlier, weight, self.shared_shell, self.priors)


def posed(problem: Problem, fits: Fits, inlier: np.ndarray | None = None) -> Model:
    """A model whose weights follow from its trust. By default, every box is a particle."""
    inlier = np.ones(len(problem)) if inlier is None else inlier
    weight = relative_weights(inlier * fits.certainty)
    return Model(problem, fits, inlier, weight, problem.joined_shell)


def unposed(problem: Problem) -> Model:
    """A model without a map yet."""
    fits = placed(np.tile(np.eye(3), (len(problem), 1, 1)), problem.centres)
    return posed(problem, fits, np.zeros(len(problem)))


def likely_particles(model: Model) -> np.ndarray:
    """In random order, the rows that probably hold a particle; in a poor run, the better half."""
    inlier = model.inlier
    likely = np.flatnonzero(inlier >= min(0.5, np.quantile(inlier[inlier > 0], 0.5)))
    return np.random.default_rng(0).permutation(likely)


def relative_weights(trust: np.ndarray) -> np.ndarray:
    """Trust relative to the better particles, so that even a hopeless run shows a map."""
    if not trust.any():
        return trust
    relative = np.minimum(trust / np.quantile(trust[trust > 0], _FULL_WEIGHT), 1)
    return relative * (relative > _LEAST_WEIGHT)
