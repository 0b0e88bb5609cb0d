"""A picking: the micrographs, what was found on each, and what the user has decided about it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.micrographs.blobs import OVERHANG, Blob
from napari_graphwire.micrographs.peaks import SPACING, near

Pick = tuple[int, int, int]
"""A micrograph's index, and x and y in its own pixels."""
NO_PICKS = np.zeros((0, 2), np.int32)


class Survey(NamedTuple):
    """What one reading of a micrograph shows.

    Attributes:
        problem: Why it cannot be used; empty if it can.
        defocus: U and V in angstroms, and U's angle in degrees. None if no rings show, or if the
            input has a CTF, so that none was fitted.
        resolution_angstrom, score: Of that fit, as in `CtfFit`.
    """

    problem: str = ""
    height: int = 0
    width: int = 0
    defocus: tuple[float, float, float] | None = None
    resolution_angstrom: float | None = None
    score: float | None = None


@dataclass(frozen=True)
class PickDecisions:
    """The user's own. Picks are given by their place, so they outlast picking again."""

    excluded: frozenset[int] = frozenset()
    added: frozenset[Pick] = frozenset()
    deleted: frozenset[Pick] = frozenset()


@dataclass(frozen=True, eq=False)
class Picking:
    """An immutable snapshot. Tuples have an entry for each micrograph, or none until it is made.

    Attributes:
        stamps: A checksum of each file.
        flags: The optics and the data folder that the user gave, by their keywords.
        coordinates: The files that the user's own picks came from.
        is_white: Whether protein is white in the micrographs, as in negative stain.
        given_diameter: In angstroms.
        found: (n, 2) int32 x and y from the `picker`, before the user's decisions.
        template_resolution: In angstroms; None unless the picker is the map.
        map_diameter: The particle's in that map, in angstroms.
        made_with: The flags of the job that gives these picks, if one does.
    """

    micrographs: Micrographs
    stamps: tuple[str, ...]
    flags: dict[str, float | str] = field(default_factory=dict)
    coordinates: tuple[Path, ...] = ()
    is_white: bool = False
    given_diameter: float | None = None
    decisions: PickDecisions = field(default_factory=PickDecisions)
    surveys: tuple[Survey, ...] = ()
    blob: Blob | None = None
    picker: Literal["blobs", "map", "coordinates"] = "blobs"
    found: tuple[np.ndarray, ...] = ()
    template_resolution: float | None = None
    map_diameter: float | None = None
    made_with: tuple[str, ...] | None = None

    @property
    def count(self) -> int:
        return self.micrographs.count

    @property
    def diameter(self) -> float | None:
        """In angstroms, as given or else as found."""
        return self.given_diameter or (
            float(round(OVERHANG * self.blob.size)) if self.blob else None
        )

    @property
    def own_settings(self) -> dict[str, float | str | None]:
        """The settings that are the picking's affair, as a run on its particles has them."""
        return {"pixel_size": None, "contrast": "auto", "diameter": self.given_diameter}

    @property
    def is_picked(self) -> bool:
        """Whether nothing is stale."""
        return bool(self.surveys and self.found and self.diameter)

    @cached_property
    def ctf(self) -> Ctf | None:
        """A row for each micrograph, NaN where no rings show. None if they show in none."""
        given = self.micrographs
        if given.ctf or not any(survey.defocus for survey in self.surveys):
            return given.ctf
        u, v, angle = np.array([survey.defocus or (np.nan,) * 3 for survey in self.surveys]).T
        optics = given.voltage_kv, given.spherical_aberration_mm, given.amplitude_contrast
        return Ctf(u, v, angle, *optics, np.zeros(self.count))

    def problem(self, index: int) -> str:
        """Why a micrograph is set aside; empty if it is not."""
        if self.surveys and self.surveys[index].problem:
            return self.surveys[index].problem
        if self.ctf and np.isnan(self.ctf.defocus_u_angstrom[index]):
            return f"{self.micrographs.paths[index].name} shows no Thon rings."
        return ""

    def state(self, index: int) -> Literal["used", "set aside", "excluded"]:
        if index in self.decisions.excluded:
            return "excluded"
        return "set aside" if self.problem(index) else "used"

    @property
    def used(self) -> list[int]:
        return [index for index in range(self.count) if self.state(index) == "used"]

    def picks(self, index: int) -> np.ndarray:
        """(n, 2) int32 x and y on one micrograph, after the user's decisions, added ones last."""
        found = self.found[index] if self.found else NO_PICKS
        if self.surveys:
            survey = self.surveys[index]
            found = found[((found >= 0) & (found < (survey.width, survey.height))).all(axis=1)]
        added, deleted = (
            _on(index, each) for each in (self.decisions.added, self.decisions.deleted)
        )
        if not len(added) + len(deleted):
            return found
        # A picker may find the same particle a little to one side; the user's own picks never move.
        spacing = SPACING * (self.diameter or 0) / self.micrographs.pixel_size
        reach = 0.5 if self.picker == "coordinates" else max(0.5, 0.75 * spacing)
        return np.concatenate([found[~near(found, np.vstack([added, deleted]), reach)], added])

    def with_diameter(self, diameter: float | None) -> Self:
        """In angstroms, or None to have it found. Any picks but the user's own go stale."""
        if diameter == self.given_diameter:
            return self
        least = 4 * self.micrographs.pixel_size
        if diameter is not None and not least <= diameter < np.inf:
            raise GraphwireError(
                f"A particle of {diameter:g} Å is too small for these micrographs. Give the "
                f"diameter in angstroms, {least:.0f} or more (--diameter)."
            )
        changed = replace(self, given_diameter=diameter, blob=None, made_with=None)
        return changed if self.picker == "coordinates" else changed.without_picks()

    def without_picks(self) -> Self:
        """To be picked afresh, without a map."""
        return replace(self.with_coordinates({}), picker="blobs", found=())

    def with_coordinates(self, picks: dict[int, np.ndarray], files: Iterable[Path] = ()) -> Self:
        """With the user's own (n, 2) x and y for some micrographs, in the picker's place."""
        found = (
            np.rint(picks.get(index, NO_PICKS)).astype(np.int32) for index in range(self.count)
        )
        return replace(
            self,
            picker="coordinates",
            found=tuple(found),
            coordinates=tuple(files),
            template_resolution=None,
            map_diameter=None,
            made_with=None,
        )

    def decide(
        self,
        exclude: Iterable[int] = (),
        include: Iterable[int] = (),
        add: Iterable[tuple[int, float, float]] = (),
        delete: Iterable[tuple[int, float, float]] = (),
    ) -> Self:
        """With more decisions, on micrographs by index and on picks. Nothing goes stale."""
        old, exclude = self.decisions, frozenset(map(int, exclude))
        added, deleted = (
            frozenset((int(index), round(x), round(y)) for index, x, y in each)
            for each in (add, delete)
        )
        for index in exclude | {pick[0] for pick in added | deleted}:
            if not 0 <= index < self.count:
                raise GraphwireError(
                    f"There is no micrograph {index}: they go from 0 to {self.count - 1}."
                )
        for index, x, y in added if self.surveys else ():
            if not (0 <= x < self.surveys[index].width and 0 <= y < self.surveys[index].height):
                raise GraphwireError(f"The pick at {x}, {y} is off the micrograph. Pick on it.")
        decisions = PickDecisions(
            (old.excluded - set(include)) | exclude,
            (old.added - deleted) | added,
            (old.deleted | deleted) - added,
        )
        return self if decisions == old else replace(self, decisions=decisions, made_with=None)

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = list(self.micrographs.warnings)
        if aside := [self.problem(i) for i in range(self.count) if self.state(i) == "set aside"]:
            why = " ".join(aside[:3]) + f" And {len(aside) - 3:,} more." * (len(aside) > 3)
            warnings.append(f"Set aside {len(aside):,} of {self.count:,} micrographs. {why}")
        if self.surveys and self.ctf is None:
            warnings.append(
                "No micrograph shows Thon rings, so the run has no CTF, and its map holds only at "
                "low resolution. Check the pixel size and the voltage, or give a "
                "micrographs_ctf.star."
            )
        if self.blob and not self.blob.is_clear and self.picker != "map":
            warnings.append(
                "No particles stand out from the noise. If there are faint ones, give or check "
                "their diameter (--diameter). If protein is white, as in negative stain, say so "
                "(--contrast white)."
            )
        if self.picker == "coordinates" and self.surveys:
            plain = replace(self, decisions=PickDecisions())
            if lost := sum(len(self.found[i]) - len(plain.picks(i)) for i in self.used):
                warnings.append(
                    f"{lost:,} of the coordinates lie off their micrograph, and are left out. "
                    "Check that they are in these micrographs' pixels."
                )
        return tuple(warnings)


def _on(index: int, picks: frozenset[Pick]) -> np.ndarray:
    return np.array(sorted(pick[1:] for pick in picks if pick[0] == index), np.int32).reshape(-1, 2)
