"""The figures behind a verdict and the findings. docs/reliability.md explains each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self


class _Unmeasured(float):
    """A NaN, so that it passes no limit. One that a measurement gave is a plain float."""


_NONE = _Unmeasured("nan")
_SUBGROUP = "subgroup_"


@dataclass(frozen=True, eq=False)
class Evidence(Mapping[str, float]):
    """As a mapping, it has the figures that were measured, as summary.json names them.

    Attributes:
        subgroup: The likeliest subgroup of the imposed group. It gains `subgroup_gain` standard
            errors on `held_out` particles.
        others: Figures of a saved run that are no longer measured.
    """

    # The map and its poses
    pose_agreement: float = _NONE
    consistency: float = _NONE
    skewness: float = _NONE
    view_coverage: float = _NONE
    view_crowding: float = _NONE
    refinement_rounds: float = _NONE
    particles_used: float = _NONE
    piece_radius: float = _NONE
    starts_tried: float = _NONE
    starts_agreeing: float = _NONE
    earlier_agreement: float = _NONE
    particle_gain: float = _NONE
    shell_signal: float = _NONE
    symmetry_gain: float = _NONE
    # The picks and the sample
    particle_share: float = _NONE
    off_centre: float = _NONE
    variability: float = _NONE
    strangers: float = _NONE
    islands: float = _NONE
    continuous: float = _NONE
    # The stated CTF against the Thon rings
    stated_defocus: float = _NONE
    stated_rings: float = _NONE
    best_rings: float = _NONE
    rings_defocus: float = _NONE
    stated_trend: float = _NONE
    best_trend: float = _NONE
    trend_error: float = _NONE
    trend_defocus: float = _NONE
    # The stated CTF and symmetry against their alternatives
    reading_flip: float = _NONE
    reading_scale: float = _NONE
    reading_radians: float = _NONE
    reading_no_ctf: float = _NONE
    pixel_factor: float = _NONE
    subgroup: str = ""
    subgroup_gain: float = _NONE
    held_out: float = _NONE
    # The input's poses
    input_posed: float = _NONE
    input_in_doubt: float = _NONE
    input_junk: float = _NONE
    input_halves_kept: float = _NONE
    input_turn_x: float = _NONE
    input_turn_y: float = _NONE
    input_turn_z: float = _NONE
    attractor_share: float = _NONE
    attractor_rot: float = _NONE
    attractor_tilt: float = _NONE
    others: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, figures: Mapping[str, float]) -> Self:
        """From its form as a mapping."""
        known: dict[str, Any] = {k: value for k, value in figures.items() if k in _FIGURES}
        others = {name: value for name, value in figures.items() if name not in known}
        for name in [name for name in others if name.startswith(_SUBGROUP)][:1]:
            known |= {"subgroup": name.removeprefix(_SUBGROUP), "subgroup_gain": others.pop(name)}
        return cls(**known, others=others)

    def __or__(self, later: "Evidence") -> Self:
        """With all that `later` has measured."""
        measured = {name: value for name, value in vars(later).items() if _is_measured(value)}
        return replace(self, **measured)

    def __getitem__(self, name: str) -> float:
        return self._figures()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures())

    def __len__(self) -> int:
        return len(self._figures())

    def _figures(self) -> dict[str, float]:
        found = {name: getattr(self, name) for name in _FIGURES}
        found |= {_SUBGROUP + self.subgroup: self.subgroup_gain, **self.others}
        return {name: value for name, value in found.items() if _is_measured(value)}


def _is_measured(value: object) -> bool:
    return not isinstance(value, _Unmeasured) and value not in ("", {})


_FIGURES = [f.name for f in fields(Evidence) if f.default is _NONE and f.name != "subgroup_gain"]
