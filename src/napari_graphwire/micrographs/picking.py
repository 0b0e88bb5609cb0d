"""A picking: the micrographs, what was found on each, and what the user has decided about it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np

from napari_graphwire.core.checksums import digest
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.io.coordinates import Coordinates
from napari_graphwire.io.micrographs import Micrographs
from napari_graphwire.micrographs.blobs import Blob
from napari_graphwire.micrographs.columns import micrograph_figures
from napari_graphwire.micrographs.cutoffs import Cutoff
from napari_graphwire.micrographs.decisions import PickDecisions, Place
from napari_graphwire.micrographs.extraction import box_for
from napari_graphwire.micrographs.own_picks import Reading
from napari_graphwire.micrographs.peaks import SPACING, near
from napari_graphwire.micrographs.sizes import SizeProposal
from napari_graphwire.micrographs.survey import FEWEST_TRUSTED, OnMap, Survey
from napari_graphwire.micrographs.tilt import tilt_deg

Contrast = Literal["auto", "white", "dark"]
NO_PICKS = np.zeros((0, 2), np.int32)
_AS_GIVEN = Reading()
_LEAST_DIAMETER = 30.0  # angstroms; a smaller number is in nanometres
_SAME_PARTICLE = 0.75 * SPACING  # in diameters; a picker may find it so far to one side next time


@dataclass(frozen=True, eq=False)
class Picking:
    """An immutable snapshot. What is known of a micrograph is kept under its stamp.

    Attributes:
        stamps: A checksum of each file's content.
        flags: The optics, the data folder and `refine_ctf` as the user gave them, by keyword.
        coordinates: The files that the user's own picks came from. It is empty for those of a
            layer, and None if the picks are the picker's.
        contrast, given_diameter: How protein looks, and its size in angstroms, as given.
        sizes: Those that competed, the best first.
        later_diameter: In angstroms, if the 2D classes or the map have contradicted the winner.
        found: (n, 2) int32 x and y, before the user's decisions. The user's own are as their files
            have them.
        pick_scores: (n,) those of the user's own picks, where the files have any.
        reading: How those picks are to be read.
        better_reading: Another one, if the micrographs bear it out far better.
        coordinate_warnings: On the picks that were left out as their files were read.
        by_map: What a map has shown of each micrograph. It has also picked those, unless the
            picks are the user's own.
        template_resolution: In angstroms, the finest of any such map.
        map_diameter: The particle's in the first such map, in angstroms.
        made_with: The flags of the run whose map picked. None if the picks depend on the order in
            which the work was done, so that no single command gives them.
        trusted: The share of each one's picks that a reliable map trusted when it last saw them.
    """

    micrographs: Micrographs
    stamps: tuple[str, ...]
    flags: Mapping[str, float | str] = field(default_factory=dict)
    coordinates: tuple[Path, ...] | None = None
    contrast: Contrast = "auto"
    given_diameter: float | None = None
    decisions: PickDecisions = field(default_factory=PickDecisions)
    surveys: Mapping[str, Survey] = field(default_factory=dict)
    blob: Blob | None = None
    found: Mapping[str, np.ndarray] = field(default_factory=dict)
    by_map: Mapping[str, OnMap] = field(default_factory=dict)
    template_resolution: float | None = None
    map_diameter: float | None = None
    made_with: tuple[str, ...] | None = ()
    sizes: tuple[SizeProposal, ...] = ()
    later_diameter: float | None = None
    pick_scores: Mapping[str, np.ndarray] = field(default_factory=dict)
    reading: Reading = _AS_GIVEN
    better_reading: Reading | None = None
    coordinate_warnings: tuple[str, ...] = ()
    trusted: Mapping[str, float] = field(default_factory=dict)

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
        return (
            self.given_diameter
            or self.later_diameter
            or (self.blob.diameter if self.blob else None)
        )

    @property
    def is_white(self) -> bool | None:
        """Whether protein is white, as given or else as found; None until then."""
        if self.contrast != "auto":
            return self.contrast == "white"
        return self.blob.is_white if self.blob else None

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
        return self.is_surveyed and self.blob is not None and not self.unpicked

    @cached_property
    def awaiting_map(self) -> list[int]:
        """The micrographs in use that a map has still to pick, or to measure the defocus of."""
        new = (index for index in self.used if self.stamps[index] not in self.by_map)
        return [index for index in new if self.coordinates is None or self.may_refine(index)]

    def may_refine(self, index: int) -> bool:
        """Whether its particles may change its defocus. One that the user gave needs a request."""
        if self.micrographs.has_defocus(index):
            return bool(self.flags.get("refine_ctf"))
        return self.ctf is not None or not self.is_surveyed

    def on_map(self, index: int) -> OnMap:
        return self.by_map.get(self.stamps[index], OnMap())

    def is_doubtful(self, index: int) -> bool:
        """Whether its rings are weak, and its particles have not spoken yet."""
        survey = self.survey(index)
        return bool(survey and survey.is_doubtful and self.stamps[index] not in self.by_map)

    @cached_property
    def tilts(self) -> np.ndarray:
        """(count, 2) of each micrograph's defocus."""
        fitted = [(self.survey(index) or Survey()).tilt for index in range(self.count)]
        return np.add(fitted, [self.on_map(index).tilt for index in range(self.count)]).round(3)

    @property
    def tilt_deg(self) -> float | None:
        """The stage's, as the median of those in use. None unless a CTF was fitted or refined."""
        fitted = [index for index in self.used if self.is_surveyed and self.may_refine(index)]
        return round(float(np.median(tilt_deg(self.tilts[fitted]))), 1) if fitted else None

    def from_centre(self, index: int, picks: np.ndarray) -> np.ndarray:
        """(n, 2) picks on one micrograph, in angstroms from its centre."""
        survey = self.surveys[self.stamps[index]]
        return (picks - np.array([survey.width, survey.height]) / 2) * self.micrographs.pixel_size

    @cached_property
    def ctf(self) -> Ctf | None:
        """At each micrograph's centre, and NaN where there is none. None if no rings show."""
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
        change = np.array([self.on_map(index).defocus for index in range(self.count)])
        return Ctf(values[0] + change, values[1] + change, values[2], *optics, shift)

    def problem(self, index: int) -> str:
        """Why a micrograph is set aside; empty if it is not."""
        paths, survey = self.micrographs.paths, self.survey(index)
        if survey and survey.problem:
            return survey.problem
        if (first := self.index_of[self.stamps[index]]) != index:
            return f"{paths[index].name} is a copy of {paths[first].name}."
        if survey and (best := self._best_sum[survey.exposure or self.stamps[index]]) != index:
            return f"{paths[index].name} shows the same exposure as {paths[best].name}."
        if survey and self.ctf and np.isnan(self.ctf.defocus_u_angstrom[index]):
            return f"{paths[index].name} shows no Thon rings."
        if survey and survey.is_doubtful and self.on_map(index).trusted < FEWEST_TRUSTED:
            return f"{paths[index].name} shows no Thon rings, and no particles that fit the map."
        return ""

    @cached_property
    def _best_sum(self) -> dict[str, int]:
        """For each exposure its first micrograph, but one with the user's picks or rings before."""
        ranked = []
        for stamp, index in self.index_of.items():
            if survey := self.surveys.get(stamp):
                lacks_picks = self.coordinates is not None and stamp not in self.found
                ranked.append((lacks_picks, survey.is_doubtful, index, survey.exposure or stamp))
        return {exposure: index for *_, index, exposure in sorted(ranked, reverse=True)}

    @cached_property
    def figures(self) -> dict[str, np.ndarray]:
        return micrograph_figures(self)

    @cached_property
    def cut_off(self) -> dict[int, Cutoff]:
        """The micrographs that a cut-off excludes, each with one that does."""
        cutoffs = self.decisions.in_force
        return {
            int(i): each for each in cutoffs for i in np.flatnonzero(each.excludes(self.figures))
        }

    def state(self, index: int) -> Literal["used", "set aside", "excluded", "cut off"]:
        if self.stamps[index] in self.decisions.excluded:
            return "excluded"
        return (
            "set aside" if self.problem(index) else "cut off" if index in self.cut_off else "used"
        )

    @cached_property
    def used(self) -> list[int]:
        return [index for index in range(self.count) if self.state(index) == "used"]

    @property
    def excluded(self) -> list[int]:
        return [index for index in range(self.count) if self.state(index) == "excluded"]

    def picks(self, index: int) -> np.ndarray:
        """(n, 2) int32 x and y on one micrograph, after the user's decisions, added ones last."""
        found, stamp = self.on_micrograph(index), self.stamps[index]
        added, deleted = _on(stamp, self.decisions.added), _on(stamp, self.decisions.deleted)
        if not len(added) + len(deleted):
            return found
        # The user's own picks never move.
        reach = 0.5 if self.picker == "coordinates" else self.same_particle_px
        return np.concatenate([found[~near(found, np.vstack([added, deleted]), reach)], added])

    def scored_enough(self, index: int) -> np.ndarray:
        """(n, 2) those of `found` that are not under the least score."""
        found = self.found.get(stamp := self.stamps[index], NO_PICKS)
        if self.reading.least_score is None or stamp not in self.pick_scores:
            return found
        return found[~(self.pick_scores[stamp] < self.reading.least_score)]

    def on_micrograph(self, index: int) -> np.ndarray:
        """(n, 2) those picks in the micrograph's pixels, without any that lie off it."""
        found, survey = self.scored_enough(index), self.survey(index)
        if survey is None:
            return found
        if self.coordinates is not None:
            found = self.reading.places(found, survey.width, survey.height)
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
        tilts = self.tilts[rows].ravel()
        choices = bool(self.is_white), self.micrographs.pixel_size, self.box
        return digest(
            "".join(self.stamps[index] for index in rows).encode(),
            np.concatenate([choices, counts, *ctf, tilts, self.places[:, 1:].ravel()], dtype=float),
        )

    def with_diameter(self, diameter: float | None) -> Self:
        """In angstroms, or None to have it found. Any picks but the user's own go stale."""
        if diameter == self.given_diameter:
            return self
        least = max(4 * self.micrographs.pixel_size, _LEAST_DIAMETER)
        if diameter is not None and not least <= diameter < np.inf:
            raise GraphwireError(
                f"A particle of {diameter:g} Å is too small for these micrographs. Give the "
                f"diameter in angstroms and not in nanometres, {least:.0f} or more (--diameter)."
            )
        return replace(self, given_diameter=diameter).resized(None)

    def with_size(self, blob: Blob | None) -> Self:
        """With one of `sizes` as the user's choice, or with None to have both found."""
        if blob is None:
            return replace(self, contrast="auto", given_diameter=None).resized(None)
        chosen = replace(self, contrast="white" if blob.is_white else "dark")
        return replace(chosen, given_diameter=blob.diameter).resized(None)

    def resized(self, diameter: float | None) -> Self:
        """With another `later_diameter`. Any picks but the user's own go stale."""
        changed = self if self.picker == "coordinates" else self.without_picks()
        return replace(changed, blob=None, later_diameter=diameter)

    def without_picks(self) -> Self:
        """To be picked afresh, without a map."""
        return replace(self.with_coordinates(Coordinates({})), coordinates=None)

    def with_coordinates(self, given: Coordinates, files: Iterable[Path] = ()) -> Self:
        """With the user's own picks in the picker's place."""
        return replace(
            self._untested(),
            found={self.stamps[i]: np.rint(xy).astype(np.int32) for i, xy in given.picks.items()},
            pick_scores={self.stamps[index]: each for index, each in given.scores.items()},
            coordinates=tuple(files),
            coordinate_warnings=given.warnings,
        )

    def with_reading(self, reading: Reading) -> Self:
        if reading == self.reading:
            return self
        return replace(self if self.coordinates is None else self._untested(), reading=reading)

    def _untested(self) -> Self:
        """Without all that followed from the picks. Finding the blob again tests the user's own."""
        return replace(
            self,
            blob=None,
            better_reading=None,
            by_map={},
            trusted={},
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
        cutoffs: Iterable[Cutoff] = (),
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
        new = PickDecisions(
            frozenset(map(self._stamp, exclude)), added, deleted, frozenset(cutoffs)
        )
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


def _on(stamp: str, places: frozenset[Place]) -> np.ndarray:
    own = sorted(place[1:] for place in places if place[0] == stamp)
    return np.array(own, np.int32).reshape(-1, 2)
