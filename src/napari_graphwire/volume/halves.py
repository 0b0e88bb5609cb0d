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
from napari_graphwire.volume.fsc import fsc, random_phases
from napari_graphwire.volume.masks import best_mask, molecule_radius, sphere_mask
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

    def corrected_fsc(self, shared_shell: int) -> np.ndarray:
        """`fsc`, less what the ball spreads from the shared shells into the finer ones.

        That part is the FSC of the same maps with random phases past `shared_shell` (Chen et al.,
        Ultramicroscopy 135, 2013).
        """
        rng, ball = np.random.default_rng(0), sphere_mask(self.box, self.radius)
        first, second = (random_phases(v, shared_shell, rng) * ball for v in self.plain)
        spread = np.clip(fsc(first, second), 0, 0.9)
        spread[: shared_shell + 2] = 0
        return (self.fsc - spread) / (1 - spread)

    def measured_radius(self) -> float:
        """The molecule's radius as a share of the box, from the unmasked map."""
        return molecule_radius(self._filtered(self.sums[0] + self.sums[1], 0.3), self.radius)

    def whole(self) -> np.ndarray:
        """The map of all particles. Masking before the filter keeps strong shells out of weak."""
        first, second = self.plain
        mask = best_mask(first, second, first + second, self.radius)
        sums = self.sums[0] + self.sums[1]
        volume = solve(sums, signal_power(sums, sums), self.box, 0.3) * mask
        curve = np.clip(fsc(first * mask, second * mask), 0.005, 1)
        gain = np.append(2 * curve / (1 + curve), 0).astype(np.float32)
        shells = np.minimum(np.rint(fft.ifftshift(centre_distance(self.box, 3))), len(curve))
        return fft.ifftn(fft.fftn(volume) * gain[shells.astype(int)]).real

    def references(self, joined_shell: int) -> list[np.ndarray]:
        """Each half's filtered and masked map. Sharing low shells keeps them in one frame."""
        shared = (grid_shells(self.shell) <= joined_shell)[..., None]
        first, second = map_threads(self._filtered, zip(self.sums), (0.3,))
        # Each half gets the envelope of its own map, so that no mask carries detail across.
        masks = map_threads(
            best_mask, [(first, second, first), (second, first, second)], (self.radius,)
        )
        return [
            self._filtered(own + shared * other, float(np.mean(mask**2))) * mask
            for (own, other), mask in zip((self.sums, self.sums[::-1]), masks, strict=True)
        ]

    def _filtered(self, sums: np.ndarray, filled: float) -> np.ndarray:
        return solve(sums, self.power, self.box, filled)


def half_maps(problem: Problem, fits: Fits, weight: np.ndarray, shell: int, box: int) -> HalfMaps:
    first, second = (
        backproject(problem.observed, fits, weight * (problem.half == half), problem.group, shell)
        for half in (0, 1)
    )
    return HalfMaps((first, second), shell, box, problem.radius)
