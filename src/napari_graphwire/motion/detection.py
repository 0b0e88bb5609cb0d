"""Whether a molecule varies at all, and along which axes, by particles that are held out."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.poses.model import Model
from napari_graphwire.sorting.heterogeneity import variance_ratio
from napari_graphwire.sorting.variability import ResidualReadings, chance_covariance, leading_axes

MOST_MODES = 8
# Times the variance that noise gives. Rigid molecules, real ones too, stay under the first.
_RIGID, CLEAR_RATIO = 1.35, 1.5
_LIKE_AXES = 4  # one half's first axis is looked for among so many of the other's


class Variation(NamedTuple):
    """Attributes:
    ratios: (MOST_MODES,) the held-out variance along each axis, over that of chance.
    positions: (count, MOST_MODES) of the particles along those.
    agreement: From 0 to 1: how well one half set's first axis is found in the other's.
    """

    ratios: np.ndarray
    positions: np.ndarray
    agreement: float

    @property
    def is_rigid(self) -> bool:
        return bool(self.ratios.max() < _RIGID)

    @property
    def clear_count(self) -> int:
        return int(np.count_nonzero(self.ratios > CLEAR_RATIO))


def variation(model: Model, readings: ResidualReadings, held_out: np.ndarray) -> Variation:
    """From the model's own `readings`. `held_out` is (count,) bool."""
    axes = leading_axes(readings, ~held_out, MOST_MODES)
    ratios = [variance_ratio(readings, axis, model, held_out) for axis in axes.T]
    first, second = (leading_axes(readings, model.problem.half == k, _LIKE_AXES) for k in (0, 1))
    cosines = first.T @ chance_covariance(readings) @ second
    agreement = (np.linalg.norm(cosines[0]) + np.linalg.norm(cosines[:, 0])) / 2
    positions = readings.own @ axes
    return Variation(np.array(ratios), positions / positions.std(axis=0), float(agreement))
