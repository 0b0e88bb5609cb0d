"""The classes of a mixture, as a run holds them."""

from dataclasses import dataclass

from napari_graphwire.core.evidence import Evidence

MIN_CLASS = 100
"""The fewest particles that make a class's map."""


@dataclass(frozen=True, eq=False)
class Class3D:
    """One molecule or state. Its fields mean what those of an `Orientation` mean for a whole run.

    Attributes:
        has_map: False for a class with too few particles.
    """

    reliable: bool
    reason: str
    evidence: Evidence
    radius_px: float
    shared_shell: int
    symmetry: str
    symmetry_found: str | None
    symmetry_support: dict[str, float]
    has_map: bool = True
