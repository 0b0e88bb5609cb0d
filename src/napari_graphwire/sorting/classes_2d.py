"""2D classes, as a run holds them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.per_particle import PER_PARTICLE


@dataclass(frozen=True, eq=False)
class Classes2D:
    """Particles sorted by view. Classes are numbered from 1, in order of falling quality.

    Attributes:
        number: (count,) each particle's class.
        angle, mirrored: (count,) the flip and turn, in radians, that lay it onto its class.
        averages: (classes, box, box) float32 at the working box; centred and CTF corrected.
        quality: (classes,) from 0 to 1: how well connected the members are in the rewired graph,
            times the square of how flat the solvent round their average is. Junk comes last.
        resolution_shell: (classes,) where the FRC of each one's halves falls to 0.5; 0 if it never
            reaches that. None in runs that older releases saved.
    """

    number: np.ndarray = field(metadata=PER_PARTICLE)
    angle: np.ndarray = field(metadata=PER_PARTICLE)
    mirrored: np.ndarray = field(metadata=PER_PARTICLE)
    averages: np.ndarray
    quality: np.ndarray
    resolution_shell: np.ndarray | None = None

    @property
    def sizes(self) -> np.ndarray:
        """(classes,) how many particles each has."""
        return np.bincount(self.number - 1, minlength=len(self.quality))

    def share_of(self, chosen: np.ndarray) -> np.ndarray:
        """(classes,) the share of each one's members that are among the (count,) `chosen`."""
        return np.bincount(self.number - 1, chosen, len(self.quality)) / np.maximum(self.sizes, 1)

    def emptied_by(self, excluded: Iterable[int]) -> np.ndarray:
        """The numbers of the classes whose members are all among some rows."""
        gone = np.bincount(self.number[list(excluded)] - 1, minlength=len(self.quality))
        return np.flatnonzero(gone == self.sizes) + 1

    def members(self, numbers: Iterable[int]) -> np.ndarray:
        """The rows of the particles in some classes."""
        numbers, count = list(numbers), len(self.quality)
        for number in numbers:
            if number not in range(1, count + 1):
                raise GraphwireError(f"There is no 2D class {number}: they go from 1 to {count}.")
        return np.flatnonzero(np.isin(self.number, numbers))
