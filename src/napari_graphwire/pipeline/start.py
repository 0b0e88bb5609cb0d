"""The poses and half sets that a run on other picks of the same micrographs goes on from."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from napari_graphwire.core.per_particle import PER_PARTICLE, per_particle_fields
from napari_graphwire.micrographs.places import Extraction, same_particles
from napari_graphwire.pipeline.settings import Settings, settings_up_to
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.starts import from_own_poses
from napari_graphwire.sorting.assignment import Assigned
from napari_graphwire.sorting.classes_3d import MIN_CLASS, Class3D

_MOSTLY = 0.8  # a map whose particles are the same to this share is not refined again


@dataclass(frozen=True, eq=False)
class Start:
    """Arrays have a row for each particle that the run has now.

    Attributes:
        settings: Those that the poses were found under.
        poses: (count, 3, 3) as an `Orientation` has them; NaN for a particle that is new.
        origins: (count, 2) the (x, y) centring shifts, in the micrographs' pixels.
        class_number: (count,) from 1, into `classes`.
        refined: (count,) bool, the particles that the map was last refined and tested on.
        refined_count: How many those were, before any were removed.
        noise_power: As `Prepared` has it.
        classes: The verdict and the symmetry of each. Radii are in the micrographs' pixels.
    """

    settings: Settings
    poses: np.ndarray = field(metadata=PER_PARTICLE)
    origins: np.ndarray = field(metadata=PER_PARTICLE)
    trust: np.ndarray = field(metadata=PER_PARTICLE)
    half: np.ndarray = field(metadata=PER_PARTICLE)
    class_number: np.ndarray = field(metadata=PER_PARTICLE)
    refined: np.ndarray = field(metadata=PER_PARTICLE)
    refined_count: int
    noise_power: np.ndarray
    classes: tuple[Class3D, ...]

    @property
    def reliable(self) -> bool:
        return all(each.reliable for each in self.classes)

    def serves(self, settings: Settings) -> bool:
        """Whether a run under `settings` can go on from it, and needs no search."""
        if not (self.reliable and settings.method == "default" and settings.refine):
            return False
        trusted = self.class_number[self.trust >= TRUSTED]
        sizes = np.bincount(trusted, minlength=len(self.classes) + 1)[1:]
        return settings_up_to(settings, "orient") == self.settings and sizes.min() >= MIN_CLASS

    def is_current(self, excluded: Collection[int]) -> bool:
        """Whether it is one map, refined on nearly the same particles as there are now."""
        now = np.delete(self.refined, list(excluded))
        return len(self.classes) == 1 and now.sum() >= _MOSTLY * max(len(now), self.refined_count)

    def models(self, problem: Problem, box: int) -> list[Model]:
        """Each class, among all particles. They are cut in boxes of `box` micrograph pixels."""

        def model(number: int, known: Class3D) -> Model:
            radius = problem.radius_fraction if problem.radius_given else known.radius_px / box
            own = replace(problem, symmetry=known.symmetry, radius_fraction=radius)
            trust = self.trust * (self.class_number == number)
            return from_own_poses(own, self.poses, self.origins / box, trust)

        return [model(*each) for each in enumerate(self.classes, 1)]

    def part(self, rows: np.ndarray) -> Self:
        return replace(
            self, **{name: getattr(self, name)[rows] for name in per_particle_fields(self)}
        )

    def with_placed(self, chosen: np.ndarray, found: Assigned, box: int) -> Self:
        """With places on the maps for the (count,) `chosen` particles."""
        new = {"poses": found.poses, "origins": found.shifts * box, "trust": found.trust}
        changes: dict[str, Any] = {}
        for name, values in (new | {"class_number": found.label + 1}).items():
            changes[name] = getattr(self, name).copy()
            changes[name][chosen] = values
        return replace(self, **changes)

    def carried(self, old: Extraction, new: Extraction) -> Self:
        """For the particles of another extraction. New ones are dealt to the halves in turn."""
        # The map picks a trusted particle again at its centre.
        rows = same_particles(old, new, -self.origins * (self.trust >= TRUSTED)[:, None])
        count, kept = len(new.places), rows >= 0
        before = np.full(count, -1)
        before[rows[kept]] = np.flatnonzero(kept)
        known = before >= 0
        origins = self.origins[before] + new.places[:, 1:] - old.places[before, 1:]
        return replace(
            self,
            poses=np.where(known[:, None, None], self.poses[before], np.float32(np.nan)),
            origins=(origins * known[:, None]).astype(np.float32),
            trust=self.trust[before] * known,
            half=np.where(known, self.half[before], np.cumsum(~known) % 2).astype(np.int8),
            refined=self.refined[before] & known,
            class_number=np.where(known, self.class_number[before], 1).astype(np.int32),
        )
