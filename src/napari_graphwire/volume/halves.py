"""The two half maps, which share nothing beyond a low resolution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from napari_graphwire.compute import map_threads
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.images.slices import grid_shells
from napari_graphwire.volume.backprojection import backproject, signal_power, solve
from napari_graphwire.volume.fits import Fits
from napari_graphwire.volume.fsc import fsc
from napari_graphwire.volume.masks import best_mask, sphere_mask
from napari_graphwire.volume.problem import Problem


@dataclass(frozen=True, eq=False)
class HalfMaps:
    """The back-projected sums of both halves up to `shell`, to be solved in a `box`."""

    sums: tuple[np.ndarray, np.ndarray]
    shell: int
    box: int
    radius: float

    @cached_property
    def power(self) -> np.ndarray:
        return signal_power(*self.sums)

    @cached_property
    def plain(self) -> list[np.ndarray]:
        """Each half map by itself, hardly filtered."""
        jobs = [(sums, 30 * signal_power(sums, sums), self.box, 1.0) for sums in self.sums]
        return list(map_threads(solve, jobs))

    @cached_property
    def fsc(self) -> np.ndarray:
        """Under a soft ball, which cannot inflate it as a tight mask can."""
        first, second = (volume * sphere_mask(self.box, self.radius) for volume in self.plain)
        return fsc(first, second)

    @cached_property
    def mask(self) -> np.ndarray:
        first, second = map_threads(self._filtered, zip(self.sums), (0.3,))
        return best_mask(first, second, self.radius)

    def whole(self) -> np.ndarray:
        """The map of all particles. Masking before the filter keeps strong shells out of weak."""
        first, second = self.plain
        mask = best_mask(first, second, self.radius)
        sums = self.sums[0] + self.sums[1]
        volume = solve(sums, signal_power(sums, sums), self.box, 0.3) * mask
        curve = np.clip(fsc(first * mask, second * mask), 0.005, 1)
        gain = np.append(2 * curve / (1 + curve), 0).astype(np.float32)
        shells = np.minimum(np.rint(fft.ifftshift(centre_distance(self.box, 3))), len(curve))
        return fft.ifftn(fft.fftn(volume) * gain[shells.astype(int)]).real

    def references(self, joined_shell: int) -> list[np.ndarray]:
        """Each half's filtered and masked map. Sharing low shells keeps them in one frame."""
        shared = (grid_shells(self.shell) <= joined_shell)[..., None]
        return [self._masked(own + shared * other) for own, other in (self.sums, self.sums[::-1])]

    def _filtered(self, sums: np.ndarray, filled: float) -> np.ndarray:
        return solve(sums, self.power, self.box, filled)

    def _masked(self, sums: np.ndarray) -> np.ndarray:
        return self._filtered(sums, float(np.mean(self.mask**2))) * self.mask


def half_maps(problem: Problem, fits: Fits, weight: np.ndarray, shell: int, box: int) -> HalfMaps:
    first, second = (
        backproject(problem.observed, fits, weight * (problem.half == half), problem.group, shell)
        for half in (0, 1)
    )
    return HalfMaps((first, second), shell, box, problem.radius)
