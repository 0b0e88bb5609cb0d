"""What every stage of pose finding is given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.observations import Observations
from napari_graphwire.maps.backprojection import Placement
from napari_graphwire.maps.halves import HalfMaps, half_sums

_START_CYCLES = 10  # across the particle: enough to tell views apart, and cheap to search
_JOINED = 0.6  # the half maps share this part of that band, which keeps them in one frame


@dataclass(frozen=True, eq=False)
class Problem:
    """The particles of one molecule, and what is known before their poses.

    Attributes:
        radius_fraction: The particle's radius, as a fraction of the box.
        observed: At full size this is a `ParticleStream`, which is read block by block.
        centres: (count, 2) the input's own shifts, or zeros. The shifts' prior is centred on them.
        usable: (count,) False for particles that must stay out of the map.
        half: (count,) 0 or 1: the half map that each particle belongs to.
        radius_given: No map may correct the radius, as when the user has set it.
    """

    observed: Observations
    radius_fraction: float
    symmetry: str
    centres: np.ndarray
    usable: np.ndarray
    half: np.ndarray
    radius_given: bool = False

    def __len__(self) -> int:
        return len(self.observed)

    @property
    def group(self) -> np.ndarray:
        return symmetry_group(self.symmetry)

    @property
    def polyhedral(self) -> bool:
        return self.symmetry[0] in "TOI"

    def shell_of(self, cycles: float) -> int:
        """The Fourier shell that has so many cycles across the particle, if the data reach it."""
        return min(self.observed.shell, max(3, round(cycles / (2 * self.radius_fraction))))

    @property
    def start_shell(self) -> int:
        """The band of the first map: ten cycles across the particle."""
        return self.shell_of(_START_CYCLES)

    @property
    def joined_shell(self) -> int:
        """The last shell that the half maps share."""
        return max(2, round(_JOINED * self.start_shell))

    def half_maps(self, placed: Placement, weight: np.ndarray, shell: int) -> HalfMaps:
        """Up to `shell`, in the smallest box that holds it; `weight` has shape (count,)."""
        sums = half_sums(self.observed, placed, weight, self.half, self.group, shell)
        return HalfMaps(sums, shell, box_for(shell), self.radius_fraction)

    def part(self, rows: slice | np.ndarray = slice(None), shell: int | None = None) -> Self:
        return replace(
            self,
            observed=self.observed.part(rows, shell),
            centres=self.centres[rows],
            usable=self.usable[rows],
            half=self.half[rows],
        )


def box_for(shell: int) -> int:
    """A box that holds `shell` and transforms quickly."""
    return -(-(2 * shell + 2) // 4) * 4
