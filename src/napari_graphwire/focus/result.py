"""What sorting under a mask leaves in a run."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class MaskClasses:
    """Two or more, the largest first. Maps are at the working box, before any flip of the hand.

    Attributes:
        shares, errors: (classes,) of the trusted particles' subunits, and their standard errors.
        probability: (count, copies, classes) float32 for each subunit of each particle.
        copies: (copies, 3, 3) a pose times one of these has that subunit under the mask. Without
            symmetry there is one.
        mean: The map of all classes.
        changes: (classes, box, box, box) each class's map less that, as far as both half sets
            bear it out.
        occupancy: (classes, copies + 1) the share of the particles with so many subunits in each.
    """

    shares: np.ndarray
    errors: np.ndarray
    probability: np.ndarray
    copies: np.ndarray
    mean: np.ndarray
    changes: np.ndarray
    occupancy: np.ndarray

    @property
    def are_subunits(self) -> bool:
        return len(self.copies) > 1

    @property
    def number(self) -> np.ndarray:
        """(count, copies) int32, each subunit's likeliest class from 1."""
        return self.probability.argmax(axis=2).astype(np.int32) + 1

    @property
    def densest(self) -> int:
        """The number of the class with the most density under the mask."""
        return int(self.changes.sum(axis=(1, 2, 3)).argmax()) + 1


@dataclass(frozen=True, eq=False)
class Focus:
    """`reason` says why there are so many `classes`, or only one. `evidence` has its figures."""

    reason: str
    evidence: dict[str, float]
    classes: MaskClasses | None = None
