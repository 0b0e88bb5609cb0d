"""The map at any point of the landscape, from the particles near it."""

import numpy as np

from napari_graphwire.images.fourier import reboxed
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import shifted
from napari_graphwire.images.slices import insert_slices, take_slices
from napari_graphwire.maps.backprojection import Placement
from napari_graphwire.maps.masks import molecule_mask
from napari_graphwire.motion.modes import shared_map
from napari_graphwire.poses.problem import Problem, box_for

_NEAR_SHARE = 0.15  # of the particles are near a point
_FEWEST, _MOST = 150, 2500  # of those, the second with their symmetry mates


def nearest_count(count: int, order: int) -> int:
    """How many of `count` particles make a state's map, under a group of this order."""
    return min(round(max(min(_NEAR_SHARE * count, _MOST / order), _FEWEST)), count)


class StateMaps:
    """Holds what the `mean` map leaves of some particles, up to `shell`.

    A state is the mean plus the map of its particles' residuals. That is smoothed as far as the
    two half sets agree on it, so a state with no evidence of its own looks like the mean.
    """

    def __init__(
        self, problem: Problem, placed: Placement, weight: np.ndarray, mean: np.ndarray, shell: int
    ) -> None:
        observed: Observations = problem.observed.part(shell=shell)
        gain = observed.transfer * placed.contrast[:, None].astype(np.float32)
        self._weights = gain**2
        self._values = shifted(observed.spectra, gain, placed.shifts, shell)
        self._values -= self._weights * take_slices(
            volume_to_grid(mean, shell), placed.poses, shell
        )
        self._poses, self._weight, self._half = placed.poses, weight, problem.half
        self._mean, self._shell, self._group = mean, shell, problem.group
        self._mask = molecule_mask(reboxed(mean, box_for(shell)), problem.radius_fraction)

    def near(self, squares: np.ndarray) -> np.ndarray:
        """The map for a point, from each particle's (count,) expected squared distance to it."""
        rows = np.argsort(squares)[: nearest_count(len(squares), len(self._group))]
        low, high = squares[rows[[0, -1]]]
        weight = self._weight[rows] * (1 - (squares[rows] - low) / (high - low + 1e-12))
        sums = []
        for own in (self._half[rows] == half for half in (0, 1)):
            share, chosen = weight[own, None].astype(np.float32), rows[own]
            slices = self._values[chosen] * share, self._weights[chosen] * share
            sums.append(insert_slices(*slices, self._poses[chosen], self._shell, self._group))
        change = shared_map(sums[0], sums[1], self._mask) * self._mask
        return self._mean + reboxed(change, len(self._mean))
