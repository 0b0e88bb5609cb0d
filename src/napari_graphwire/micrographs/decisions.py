"""The user's decisions on micrographs and picks. They hang on a micrograph's content."""

from dataclasses import dataclass
from typing import Self

from napari_graphwire.micrographs.cutoffs import Cutoff, overridden

Place = tuple[str, int, int]
"""A micrograph's stamp, and x and y in its own pixels."""


@dataclass(frozen=True)
class PickDecisions:
    """Those on a micrograph that the run lacks are kept, and apply again if it comes back.

    Attributes:
        excluded: The stamps of the micrographs that are left out.
    """

    excluded: frozenset[str] = frozenset()
    added: frozenset[Place] = frozenset()
    deleted: frozenset[Place] = frozenset()
    cutoffs: frozenset[Cutoff] = frozenset()

    def __or__(self, later: Self) -> Self:
        """Both. The `later` ones override those on the same pick."""
        return type(self)(
            self.excluded | later.excluded,
            (self.added - later.deleted) | later.added,
            (self.deleted - later.added) | later.deleted,
            overridden(self.cutoffs, later.cutoffs),
        )

    @property
    def in_force(self) -> list[Cutoff]:
        return sorted(each for each in self.cutoffs if not each.is_lifted)

    @property
    def stamps(self) -> list[str]:
        """The micrograph of each decision."""
        return [*self.excluded, *(place[0] for place in self.added | self.deleted)]
