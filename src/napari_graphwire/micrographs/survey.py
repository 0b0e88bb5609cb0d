"""What is known of one micrograph besides its picks."""

from typing import Any, NamedTuple

from napari_graphwire.micrographs.ctf_fit import LEAST_SCORE
from napari_graphwire.micrographs.tilt import FLAT, Tilt

FEWEST_TRUSTED = 3
"""So many of its particles bear out a micrograph whose rings are too weak to."""


class Survey(NamedTuple):
    """What reading it shows.

    Attributes:
        problem: Why it cannot be used; empty if it can.
        defocus: U and V at its centre in angstroms, and U's angle in degrees. None if no
            micrograph shows rings, or if the input has a CTF, so that none was fitted.
        resolution_angstrom, score, tilt, ice_ring_angstrom: Of that fit, as in `CtfFit`.
        mottle: As `mottle` gives it; 0 if it was not measured.
        pattern: As `coarse_pattern` gives it; empty if it was not measured.
        exposure: The stamp of the first micrograph that showed its exposure; empty for that one.
        ice, spots, drift: Its `Flaws`.
        time: When its file was last written, in seconds since 1970.
    """

    problem: str = ""
    height: int = 0
    width: int = 0
    defocus: tuple[float, float, float] | None = None
    resolution_angstrom: float | None = None
    score: float | None = None
    tilt: Tilt = FLAT
    ice_ring_angstrom: float | None = None
    mottle: float = 0.0
    pattern: str = ""
    exposure: str = ""
    ice: float | None = None
    spots: float | None = None
    drift: float | None = None
    time: float | None = None

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Survey":
        lists: dict[str, Any] = {k: tuple(v) for k, v in values.items() if isinstance(v, list)}
        return cls(**values | lists)

    @property
    def is_doubtful(self) -> bool:
        """Whether its defocus leans on the other micrographs', as its own rings are weak."""
        return self.defocus is not None and (self.score or 0) < LEAST_SCORE


class OnMap(NamedTuple):
    """What its particles show, once they lie on a reliable map.

    Attributes:
        trusted: How many of them it trusts.
        defocus, tilt: What they add to those of its CTF.
    """

    trusted: int = FEWEST_TRUSTED
    defocus: float = 0.0
    tilt: Tilt = FLAT
