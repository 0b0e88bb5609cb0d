"""What a run remembers of those that it has gone on from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from napari_graphwire.core.per_particle import PER_PARTICLE
from napari_graphwire.micrographs.decisions import PickDecisions
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.settings import Settings

MOST_RUNS = 8
SAME_MAP = 0.3  # two runs that share less of their trusted poses have no frame in common

Choices = tuple[Settings, Decisions]


@dataclass(frozen=True)
class Earlier:
    """The run whose axes and hand another one keeps.

    Its results are as an `Orientation` has them, at a working box of `box`. They are None until
    it has been run, which is how a command repeats a run that went on from another.
    `before` has the settings and decisions of the runs that it went on from itself, in order.
    """

    settings: Settings
    decisions: Decisions
    poses: np.ndarray | None = field(default=None, compare=False, metadata=PER_PARTICLE)
    origins: np.ndarray | None = field(default=None, compare=False, metadata=PER_PARTICLE)
    trust: np.ndarray | None = field(default=None, compare=False, metadata=PER_PARTICLE)
    class_number: np.ndarray | None = field(default=None, compare=False, metadata=PER_PARTICLE)
    symmetries: tuple[str, ...] = field(default=(), compare=False)
    box: int = field(default=0, compare=False)
    mixture: bool | None = field(default=None, compare=False)
    symmetry_support: dict[str, float] = field(default_factory=dict, compare=False)
    before: tuple[Choices, ...] = ()

    @classmethod
    def after(cls, chain: Sequence[Choices]) -> Self | None:
        """The last of some runs that are still to be made, each from the one before."""
        return cls(*chain[-1], before=tuple(chain[:-1])) if chain else None

    @property
    def chain(self) -> tuple[Choices, ...]:
        return *self.before, (self.settings, self.decisions)


@dataclass(frozen=True)
class PastPicks:
    """What a run's particles were cut from: a checksum of the picks, and so many micrographs."""

    key: str
    micrographs: int
    decisions: PickDecisions


@dataclass(frozen=True, eq=False)
class PastRun:
    """A finished run in brief.

    Attributes:
        number: From 1, in the order in which the runs were made.
        kept: How many particles had a trust of 0.5 or more.
        resolution: In angstroms, or input pixels without a pixel size; None if none was stated.
        volume: The first class's map.
        picks: None unless it was run from micrographs.
    """

    number: int
    settings: Settings
    decisions: Decisions
    kept: int
    reliable: bool
    resolution: float | None
    volume: np.ndarray
    picks: PastPicks | None = None
