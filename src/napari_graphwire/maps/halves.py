"""The two half maps, which share nothing beyond a low resolution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import low_shells
from napari_graphwire.maps.backprojection import (
    TYPICAL_FILL,
    Placement,
    backproject,
    signal_power,
    solve,
    unfiltered,
)
from napari_graphwire.maps.fsc import corrected_fsc, filtered, fsc, signal_share
from napari_graphwire.maps.masks import ball_mask, best_mask, molecule_radius

_UNSHARED_POWER = 0.05  # lets detail enter a rough map before both halves show it
_MASK_TIE = 0.01  # where masks score this close, the tighter gives the truer fine shells


@dataclass(frozen=True, eq=False)
class HalfMaps:
    """The back-projected sums of both halves up to `shell`, to be solved in a `box`."""

    sums: list[np.ndarray]
    shell: int
    box: int
    radius_fraction: float

    @cached_property
    def power(self) -> np.ndarray:
        return signal_power(*self.sums)

    @cached_property
    def plain(self) -> list[np.ndarray]:
        """Each half map by itself, with almost no filter."""
        return list(map_threads(unfiltered, zip(self.sums), (self.box,)))

    @cached_property
    def fsc(self) -> np.ndarray:
        """The FSC of the half maps under a soft ball. A tight mask would inflate it."""
        first, second = (
            volume * ball_mask(self.box, self.radius_fraction) for volume in self.plain
        )
        return fsc(first, second)

    def corrected_fsc(self, shared_shell: int) -> np.ndarray:
        """`fsc`, less what the ball spreads from the shared shells into the finer ones."""
        first, second = self.plain
        return corrected_fsc(first, second, ball_mask(self.box, self.radius_fraction), shared_shell)

    def measured_radius(self) -> float:
        """The molecule's radius as a fraction of the box, from the unmasked map."""
        both = self._filtered(self.sums[0] + self.sums[1], TYPICAL_FILL)
        return molecule_radius(both, self.radius_fraction)

    def rough(self) -> np.ndarray:
        """The map of both halves under a ball, which is quick to make."""
        both = self.sums[0] + self.sums[1]
        power = self.power + _UNSHARED_POWER * signal_power(both, both)
        volume = solve(both, power, self.box, TYPICAL_FILL)
        return volume * ball_mask(self.box, self.radius_fraction)

    def under_ball(self) -> list[np.ndarray]:
        """Each half's filtered map under a ball, which is quick to make."""
        ball = ball_mask(self.box, self.radius_fraction)
        return [self._filtered(sums, TYPICAL_FILL) * ball for sums in self.sums]

    def whole(self) -> np.ndarray:
        """The map of all particles, masked and then filtered by 2 FSC / (1 + FSC).

        Masking spreads strong shells into weak ones, so the filter has to come after it.
        """
        first, second = self.plain
        mask = best_mask(first, second, first + second, self.radius_fraction, _MASK_TIE)
        sums = self.sums[0] + self.sums[1]
        volume = solve(sums, signal_power(sums, sums), self.box, TYPICAL_FILL) * mask
        return filtered(volume, signal_share(fsc(first * mask, second * mask)))

    def references(self, joined_shell: int) -> list[np.ndarray]:
        """Each half's filtered and masked map. Sharing low shells keeps them in one frame."""
        shared = low_shells(self.shell, joined_shell)[..., None]
        first, second = map_threads(self._filtered, zip(self.sums), (TYPICAL_FILL,))
        # Each half gets the envelope of its own map, so that no mask carries detail across.
        masks = map_threads(
            best_mask, [(first, second, first), (second, first, second)], (self.radius_fraction,)
        )
        return [
            self._filtered(own + shared * other, float(np.mean(mask**2))) * mask
            for (own, other), mask in zip((self.sums, self.sums[::-1]), masks, strict=True)
        ]

    def _filtered(self, sums: np.ndarray, filled: float) -> np.ndarray:
        return solve(sums, self.power, self.box, filled)


def half_sums(
    observed: Observations,
    placed: Placement,
    weight: np.ndarray,
    half: np.ndarray,
    group: np.ndarray,
    shell: int,
) -> list[np.ndarray]:
    """Back-project each half by itself; `weight` and `half` (0 or 1) have shape (count,)."""
    return [backproject(observed, placed, weight * (half == own), group, shell) for own in (0, 1)]
