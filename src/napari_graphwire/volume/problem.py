"""What every stage of pose finding is given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_graphwire.images.observations import Observations
from napari_graphwire.symmetry import symmetry_group


@dataclass(frozen=True, eq=False)
class Problem:
    """Particles of one molecule. Lengths are shares of the box.

    Attributes:
        centres: (count, 2) shifts that the input gave, or zeros: the means of their prior.
        usable: (count,) False for particles that must stay out of the map.
        half: (count,) 0 or 1.
        radius_given: The user set the radius, so no map may correct it.
    """

    observed: Observations
    radius: float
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
        return self.symmetry in ("T", "O", "I")

    def shell_of(self, cycles: float) -> int:
        """The Fourier shell that has so many cycles across the particle, if the data reach it."""
        return min(self.observed.shell, max(3, round(cycles / (2 * self.radius))))

    @property
    def start_shell(self) -> int:
        """The band of the first map: ten cycles across the particle."""
        return self.shell_of(10)

    @property
    def joined_shell(self) -> int:
        """The last shell that the half maps share."""
        return max(2, round(0.6 * self.start_shell))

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
