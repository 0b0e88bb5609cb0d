"""Signs that one map does not account for the sample. They are cheap enough for every run."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.classes_3d import MIN_CLASS
from napari_graphwire.sorting.variability import ResidualReadings, leading_axes, residual_readings

CLEAR_VARIABILITY = 2.0  # one molecule gives 1.0 to 1.3
RESOLVED = 3.0  # from this ratio on, noise no longer fills the valley between two states
_FILLED = 0.8, 0.6  # such a valley is filled, at that ratio and from twice that on
_VALLEY_WIDTH = 0.1  # the density's blur is this share of the way between the sides
_FEWEST_MEASURED = 2 * MIN_CLASS
_TESTED = 3000  # particles, of which every third is held out
_LIKE_VIEWS = 30  # what so many particles with the nearest views share is put down to the view
_TAIL = 0.03  # this share at either end is clipped, so that a little junk is no sign
_GOOD_QUALITY, _POOR_FIT = 0.35, 0.3  # of a 2D class; one of ice or carbon stays below 0.3
_FEWEST_UNASSIGNED, _LEAST_UNASSIGNED = 50, 0.02


class Variability(NamedTuple):
    """How particles that fit one map differ.

    Attributes:
        ratio: The variance of held-out particles along the leading axis, over that of chance.
        rows: The particles that were measured.
        position: (rows,) where each lies along that axis.
        spread: (rows,) of the positions of like views. Some views hardly show a difference.
    """

    ratio: float
    rows: np.ndarray
    position: np.ndarray
    spread: np.ndarray | float = 1.0

    def sides(self) -> list[np.ndarray]:
        """The rows on either side of the cut that leaves the least variance, the larger first."""
        if len(self.rows) < 2:
            return [self.rows, self.rows[:0]]
        order = np.argsort(self.position)
        sizes = np.arange(1, len(order))
        sums = np.cumsum(self.position[order] - self.position.mean())[:-1]
        cut = np.argmax(sums**2 / (sizes * sizes[::-1])) + 1
        return sorted(map(np.sort, np.split(self.rows[order], [cut])), key=len, reverse=True)

    @property
    def is_measured(self) -> bool:
        return len(self.rows) >= _FEWEST_MEASURED

    @property
    def valley(self) -> float:
        """The least density of particles between the two sides, over that at the smaller side."""
        scaled = self.position / self.spread
        centres = [np.median(scaled[np.isin(self.rows, side)]) for side in self.sides()]
        width = _VALLEY_WIDTH * abs(centres[1] - centres[0]) + 1e-30
        away = (np.linspace(centres[0], centres[1], 21)[:, None] - scaled) / width
        density = np.exp(-(away**2) / 2).sum(axis=1)
        return float(density.min() / min(density[0], density[-1]))

    @property
    def is_continuous(self) -> bool:
        """Whether the particles fill the way between the sides, as separate states would not."""
        filled = float(np.interp(self.ratio, (RESOLVED, 2 * RESOLVED), _FILLED))
        return self.ratio >= RESOLVED and self.valley > filled


def variability(model: Model) -> Variability:
    """A ratio of 1 means that one map accounts for all particles, or that they are too few."""
    rows = np.flatnonzero(model.weight >= TRUSTED)
    if len(rows) < _FEWEST_MEASURED:
        return Variability(1.0, rows, np.arange(len(rows), dtype=float))
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_TESTED])
    readings = residual_readings(part := model.part(rows))
    held_out = np.arange(len(rows)) % 3 == 0
    axis = leading_axes(readings, ~held_out, 1)[:, 0]
    position = readings.own @ axis
    spread = np.sqrt(_mean_of_like_views(position**2, part.fits.poses[:, 2], part.problem.group))
    ratio = variance_ratio(readings, axis, part, held_out)
    return Variability(ratio, rows, position, spread + 1e-30)


def variance_ratio(
    readings: ResidualReadings, axis: np.ndarray, model: Model, held_out: np.ndarray
) -> float:
    """Along an axis that has not seen the `held_out` particles, less what like views share."""
    position = readings.own @ axis
    apart = position - _mean_of_like_views(position, model.fits.poses[:, 2], model.problem.group)
    chance = _clipped_variance(readings.shuffled @ axis) + 1e-30
    return _clipped_variance(apart[held_out]) / chance


def unassigned_count(classes: Classes2D, inlier: np.ndarray) -> int:
    """How many particles lie in clear 2D classes that fit no map; 0 if they are too few to tell.

    `inlier` is (count,) the probability that a box fits one.
    """
    fit = np.bincount(classes.number - 1, inlier, len(classes.quality)) / classes.sizes
    count = int(classes.sizes[(classes.quality >= _GOOD_QUALITY) & (fit < _POOR_FIT)].sum())
    return count * (count >= max(_FEWEST_UNASSIGNED, _LEAST_UNASSIGNED * len(inlier)))


def _mean_of_like_views(
    values: np.ndarray, directions: np.ndarray, group: np.ndarray
) -> np.ndarray:
    mates = (directions @ group).reshape(-1, 3)
    nearest = KDTree(np.concatenate([mates, -mates])).query(directions, _LIKE_VIEWS + 1)[1]
    return values[nearest[:, 1:] % len(values)].mean(axis=1)


def _clipped_variance(values: np.ndarray) -> float:
    return float(np.clip(values, *np.quantile(values, [_TAIL, 1 - _TAIL])).var())
