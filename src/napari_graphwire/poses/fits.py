"""Where particles sit on a map, and how well."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit

from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.maps.backprojection import Placement
from napari_graphwire.poses.pose_graph import NEAR_DEG
from napari_graphwire.poses.problem import Problem

SHIFT_TAILS = 8
"""Degrees of freedom of the shifts' prior. A picker misses some centres by far more than most."""


@dataclass(frozen=True, eq=False)
class Fits(Placement):
    """Each particle's placement, and how well it fits. Every field here has shape (count,).

    Attributes:
        score: Log likelihood of the placement, against that of an empty box.
        marginal: The same, with the likelihood averaged over all placements.
        certainty: Probability that the pose is within 15 degrees, if the map is right.
        shift_variance: Posterior variance of either coordinate of the shift.
    """

    score: np.ndarray
    marginal: np.ndarray
    certainty: np.ndarray
    shift_variance: np.ndarray


def placed(poses: np.ndarray, shifts: np.ndarray) -> Fits:
    """Fits of which only the placement is known."""
    zeros, ones = np.zeros(len(poses), np.float32), np.ones(len(poses), np.float32)
    return Fits(poses.astype(np.float32), shifts, ones, zeros, zeros, ones, zeros)


def joined(parts: Iterable[Fits]) -> Fits:
    parts = list(parts)
    return Fits(
        *(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(Fits))
    )


def with_rows(fits: Fits, rows: np.ndarray, new: Fits) -> Fits:
    """`fits` with `new` in place of its `rows`."""
    pick = np.arange(len(fits))
    pick[rows] = len(fits) + np.arange(len(rows))
    return joined([fits, new]).part(pick)


def better_of(first: Fits, second: Fits, group: np.ndarray) -> Fits:
    """Each particle's better fit, less certain where the other is close and has another pose."""
    wins = np.flatnonzero(second.marginal > first.marginal)
    best = with_rows(first, wins, second.part(wins))
    differ = pose_errors_deg(first.poses, second.poses, group) > NEAR_DEG
    odds = np.where(differ, expit(np.abs(second.marginal - first.marginal)), 1)
    return replace(best, certainty=best.certainty * odds)


def recentred(fits: Fits, problem: Problem, weight: np.ndarray) -> Fits:
    """Move the map to where the shifts are smallest, and scale it to a mean contrast of 1."""
    # Symmetry pins some directions.
    axes = fits.poses[:, :2].reshape(-1, 3) @ problem.group.mean(axis=0)
    weighted = np.repeat(weight, 2) * axes.T
    projected = weighted @ (fits.shifts - problem.centres).ravel()
    move = np.linalg.solve(weighted @ axes + 1e-3 * np.eye(3), projected)
    shifts = fits.shifts - (axes @ move).reshape(-1, 2)
    contrast = fits.contrast / max(np.average(fits.contrast, weights=weight + 1e-9), 1e-3)
    return replace(fits, shifts=shifts, contrast=contrast)


@dataclass(frozen=True)
class Priors:
    """Standard deviations of the shifts (fraction of the box) and of the contrast about 1."""

    shift: float = 0.02
    contrast: float = 0.2

    def shift_penalty(self, moves: np.ndarray) -> np.ndarray:
        """Minus the log prior of (..., 2) shifts from their mean, by Student's t."""
        squares = (moves**2).sum(-1) / self.shift**2
        return (SHIFT_TAILS + 2) / 2 * np.log1p(squares / SHIFT_TAILS)

    def shift_stiffness(self, moves: np.ndarray) -> np.ndarray:
        """The slope of `shift_penalty` by the squared length of the shift."""
        return (SHIFT_TAILS + 2) / 2 / (SHIFT_TAILS * self.shift**2 + (moves**2).sum(-1))

    def shift_cells(self, offsets: np.ndarray) -> float:
        """How many points of the lattice of `offsets` the prior is spread over, in effect."""
        if len(offsets) == 1:
            return 1.0
        return max(1.0, 4 * np.pi / np.sqrt(3) * self.shift**2 / np.sum(offsets[1] ** 2))

    def scored(self, cross: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best contrast a, and its log likelihood 2 a c - a^2 e - (a - 1)^2 / (2 s^2).

        Here c = <data, model>, e = <model, model>, and s is the prior's spread.
        """
        stiffness = 0.5 / self.contrast**2
        projected = (cross + stiffness).clip(min=0)
        contrast = projected / (energy + stiffness)
        return contrast, contrast * projected - stiffness
