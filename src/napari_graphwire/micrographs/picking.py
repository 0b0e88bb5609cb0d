"""A picking: the micrographs, what was found on each, and what the user has decided about it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from napari_graphwire.core.checksums import digest
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.micrographs.blobs import OVERHANG, Blob
from napari_graphwire.micrographs.decisions import PickDecisions, Place
from napari_graphwire.micrographs.extraction import box_for
from napari_graphwire.micrographs.peaks import SPACING, near

NO_PICKS = np.zeros((0, 2), np.int32)
_SAME_PARTICLE = 0.75 * SPACING  # in diameters; a picker may find it so far to one side next time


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

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Survey":
        return cls(**values)._replace(defocus=values["defocus"] and tuple(values["defocus"]))


@dataclass(frozen=True, eq=False)
class Picking:
    """An immutable snapshot. What is known of a micrograph is kept under its stamp.

    Attributes:
        stamps: A checksum of each file's content.
        flags: The optics and the data folder that the user gave, by their keywords.
        coordinates: The files that the user's own picks came from. It is empty for those of a
            layer, and None if the picks are the picker's.
        is_white: Whether protein is white in the micrographs, as in negative stain.
        given_diameter: In angstroms.
        found: (n, 2) int32 x and y, before the user's decisions.
        by_map: The micrographs that were picked again with a map.
        template_resolution: In angstroms, the finest of any such map.
        map_diameter: The particle's in the first such map, in angstroms.
        made_with: The flags of the run whose map picked. None if the picks depend on the order in
            which the work was done, so that no single command gives them.
    """

    micrographs: Micrographs
    stamps: tuple[str, ...]
    flags: Mapping[str, float | str] = field(default_factory=dict)
    coordinates: tuple[Path, ...] | None = None
    is_white: bool = False
    given_diameter: float | None = None
    decisions: PickDecisions = field(default_factory=PickDecisions)
    surveys: Mapping[str, Survey] = field(default_factory=dict)
    blob: Blob | None = None
    found: Mapping[str, np.ndarray] = field(default_factory=dict)
    by_map: frozenset[str] = frozenset()
    template_resolution: float | None = None
    map_diameter: float | None = None
    made_with: tuple[str, ...] | None = ()

    @property
    def count(self) -> int:
        return self.micrographs.count

    @cached_property
    def index_of(self) -> dict[str, int]:
        """The first micrograph with each stamp."""
        return {stamp: index for index, stamp in reversed(list(enumerate(self.stamps)))}

    @property
    def picker(self) -> Literal["blobs", "map", "coordinates"]:
        if self.coordinates is not None:
            return "coordinates"
        return "map" if self.by_map else "blobs"

    @property
    def diameter(self) -> float | None:
        """In angstroms, as given or else as found."""
        return self.given_diameter or (
            float(round(OVERHANG * self.blob.size)) if self.blob else None
        )

    @property
    def box(self) -> int:
        """That the particles are cut in, in the micrographs' pixels."""
        diameter = self.given_diameter or max(self.diameter or 0, self.map_diameter or 0)
        return box_for(diameter / self.micrographs.pixel_size)

    @property
    def same_particle_px(self) -> float:
        """Two places that are nearer than this belong to one particle."""
        return max(0.5, _SAME_PARTICLE * (self.diameter or 0) / self.micrographs.pixel_size)

    def survey(self, index: int) -> Survey | None:
        return self.surveys.get(self.stamps[index])

    @cached_property
    def is_surveyed(self) -> bool:
        return all(stamp in self.surveys for stamp in self.stamps)

    @cached_property
    def unpicked(self) -> list[int]:
        """Excluded micrographs are picked too, so that no decision changes the others' picks."""
        lacking = (index for index, stamp in enumerate(self.stamps) if stamp not in self.found)
        return [index for index in lacking if self.coordinates is None and not self.problem(index)]

    @property
    def is_picked(self) -> bool:
        """Whether nothing is stale."""
        return self.is_surveyed and bool(self.diameter) and not self.unpicked

    @cached_property
    def awaiting_map(self) -> list[int]:
        """The micrographs in use that a map has still to pick."""
        own = self.coordinates is not None
        return [index for index in self.used if not own and self.stamps[index] not in self.by_map]

    @cached_property
    def ctf(self) -> Ctf | None:
        """A row for each micrograph, NaN where no rings show. None if they show in none."""
        given = self.micrographs
        surveys = (self.survey(index) or Survey() for index in range(self.count))
        values = np.array([survey.defocus or (np.nan,) * 3 for survey in surveys]).T
        if stated := given.ctf:
            own = stated.defocus_u_angstrom, stated.defocus_v_angstrom, stated.defocus_angle_deg
            values = np.where(np.isnan(own[0]), values, own)
        if np.isnan(values).all():
            return None
        optics = given.voltage_kv, given.spherical_aberration_mm, given.amplitude_contrast
        shift = stated.phase_shift_deg if stated else np.zeros(self.count)
        return Ctf(values[0], values[1], values[2], *optics, shift)

    def problem(self, index: int) -> str:
        """Why a micrograph is set aside; empty if it is not."""
        paths, survey = self.micrographs.paths, self.survey(index)
        if survey and survey.problem:
            return survey.problem
        if (first := self.index_of[self.stamps[index]]) != index:
            return f"{paths[index].name} is a copy of {paths[first].name}."
        if survey and self.ctf and np.isnan(self.ctf.defocus_u_angstrom[index]):
            return f"{paths[index].name} shows no Thon rings."
        return ""

    def state(self, index: int) -> Literal["used", "set aside", "excluded"]:
        if self.stamps[index] in self.decisions.excluded:
            return "excluded"
        return "set aside" if self.problem(index) else "used"

    @cached_property
    def used(self) -> list[int]:
        return [index for index in range(self.count) if self.state(index) == "used"]

    @property
    def excluded(self) -> list[int]:
        return [index for index in range(self.count) if self.state(index) == "excluded"]

    def picks(self, index: int) -> np.ndarray:
        """(n, 2) int32 x and y on one micrograph, after the user's decisions, added ones last."""
        found, stamp = self._on_micrograph(index), self.stamps[index]
        added, deleted = _on(stamp, self.decisions.added), _on(stamp, self.decisions.deleted)
        if not len(added) + len(deleted):
            return found
        # The user's own picks never move.
        reach = 0.5 if self.picker == "coordinates" else self.same_particle_px
        return np.concatenate([found[~near(found, np.vstack([added, deleted]), reach)], added])

    def _on_micrograph(self, index: int) -> np.ndarray:
        found, survey = self.found.get(self.stamps[index], NO_PICKS), self.survey(index)
        if survey is None:
            return found
        return found[((found >= 0) & (found < (survey.width, survey.height))).all(axis=1)]

    @cached_property
    def places(self) -> np.ndarray:
        """(count, 3) int32 the micrograph's index, x and y of every pick that is to be cut."""
        each = (np.insert(self.picks(index), 0, index, axis=1) for index in self.used)
        return np.concatenate([np.zeros((0, 3), np.int32), *each])

    @cached_property
    def key(self) -> str | None:
        """A checksum of all that the extracted particles depend on; None until they are picked."""
        if not self.is_picked:
            return None
        rows, counts = np.unique(self.places[:, 0], return_counts=True)
        ctf = [v[rows] for v in vars(self.ctf).values() if np.ndim(v)] if self.ctf else []
        choices = self.is_white, self.micrographs.pixel_size, self.box
        return digest(
            "".join(self.stamps[index] for index in rows).encode(),
            np.concatenate([choices, counts, *ctf, self.places[:, 1:].ravel()], dtype=float),
        )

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
        changed = replace(self, given_diameter=diameter, blob=None)
        return changed if self.picker == "coordinates" else changed.without_picks()

    def without_picks(self) -> Self:
        """To be picked afresh, without a map."""
        return replace(self.with_coordinates({}), coordinates=None, blob=None)

    def with_coordinates(self, picks: Mapping[int, np.ndarray], files: Iterable[Path] = ()) -> Self:
        """With the user's own (n, 2) x and y for some micrographs, in the picker's place."""
        return replace(
            self,
            found={self.stamps[i]: np.rint(each).astype(np.int32) for i, each in picks.items()},
            coordinates=tuple(files),
            by_map=frozenset(),
            template_resolution=None,
            map_diameter=None,
            made_with=(),
        )

    def decide(
        self,
        exclude: Iterable[int] = (),
        include: Iterable[int] = (),
        add: Iterable[tuple[int, float, float]] = (),
        delete: Iterable[tuple[int, float, float]] = (),
    ) -> Self:
        """With more decisions, on micrographs by their index and on picks."""
        added, deleted = (
            frozenset((self._stamp(index), round(x), round(y)) for index, x, y in each)
            for each in (add, delete)
        )
        for stamp, x, y in added:
            if (seen := self.surveys.get(stamp)) and not (
                0 <= x < seen.width and 0 <= y < seen.height
            ):
                raise GraphwireError(f"The pick at {x}, {y} is off the micrograph. Pick on it.")
        old = self.decisions
        old = replace(old, excluded=old.excluded.difference(map(self._stamp, include)))
        new = PickDecisions(frozenset(map(self._stamp, exclude)), added, deleted)
        return self.with_decisions(old | new)

    def with_decisions(self, decisions: PickDecisions) -> Self:
        if decisions == self.decisions:
            return self
        return replace(self, decisions=decisions, made_with=None if self.by_map else self.made_with)

    def _stamp(self, index: int) -> str:
        if not 0 <= index < self.count:
            raise GraphwireError(
                f"There is no micrograph {index}: they go from 0 to {self.count - 1}."
            )
        return self.stamps[index]

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warnings = list(self.micrographs.warnings)
        if aside := [self.problem(i) for i in range(self.count) if self.state(i) == "set aside"]:
            why = " ".join(aside[:3]) + f" And {len(aside) - 3:,} more." * (len(aside) > 3)
            warnings.append(f"Set aside {len(aside):,} of {self.count:,} micrographs. {why}")
        if self.is_surveyed and self.ctf is None:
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
        given = ((self.found.get(self.stamps[i], ()), self._on_micrograph(i)) for i in self.used)
        if lost := sum(len(found) - len(kept) for found, kept in given):
            warnings.append(
                f"{lost:,} of the coordinates lie off their micrograph, and are left out. "
                "Check that they are in these micrographs' pixels."
            )
        if away := sum(stamp not in self.index_of for stamp in self.decisions.stamps):
            warnings.append(
                f"{away:,} of your decisions on micrographs and picks could not be carried over, "
                "as the run lacks their micrographs. They apply again if those come back."
            )
        return tuple(warnings)


def _on(stamp: str, places: frozenset[Place]) -> np.ndarray:
    own = sorted(place[1:] for place in places if place[0] == stamp)
    return np.array(own, np.int32).reshape(-1, 2)
