"""Where particles sit on a map, and how well."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Fits:
    """One row for each particle.

    Attributes:
        poses: (count, 3, 3) float32.
        shifts: (count, 2) (x, y) centring shifts, as shares of the box.
        scale: (count,) contrast relative to the map.
        score: (count,) log likelihood of that placing, against an empty box.
        evidence: (count,) the same, averaged over all placings.
        certainty: (count,) probability that the pose is within 15 degrees, if the map is right.
        shift_variance: (count,) posterior variance of either coordinate of the shift.
    """

    poses: np.ndarray
    shifts: np.ndarray
    scale: np.ndarray
    score: np.ndarray
    evidence: np.ndarray
    certainty: np.ndarray
    shift_variance: np.ndarray

    def __len__(self) -> int:
        return len(self.poses)

    def part(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def placed(poses: np.ndarray, shifts: np.ndarray) -> Fits:
    """Fits of which only the placing is known."""
    zeros, ones = np.zeros(len(poses), np.float32), np.ones(len(poses), np.float32)
    return Fits(poses.astype(np.float32), shifts, ones, zeros, zeros, ones, zeros)


def joined(parts: Iterable[Fits]) -> Fits:
    parts = list(parts)
    return Fits(
        *(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(Fits))
    )


@dataclass(frozen=True)
class Priors:
    """Standard deviations of the shifts (share of the box) and of the contrast about 1."""

    shift: float = 0.015
    scale: float = 0.15

    def scored(self, cross: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best contrast and its log likelihood, from <data, model> and <model, model>."""
        stiffness = 0.5 / self.scale**2
        pull = np.maximum(cross + stiffness, 0)
        scale = pull / (energy + stiffness)
        return scale, scale * pull - stiffness
