"""What the motion step leaves in a run."""

from dataclasses import dataclass, field

import numpy as np

from napari_graphwire.core.per_particle import PER_PARTICLE
from napari_graphwire.graph.structures import Rewiring

COORDINATES, FRAMES = 4, 12
FRAMES_PER_SECOND = 8


@dataclass(frozen=True, eq=False)
class Landscape:
    """The particles' states. Poses and maps are at the working box, before any flip of the hand.

    Attributes:
        coordinates: (count, 4) float32, in units of a typical image's noise; NaN for particles of
            other classes and without a pose.
        uncertainty: (count, 4) their standard deviations.
        path: (count,) the place along the main motion, from 0 to 1.
        poses, shifts, contrast: Of each particle on its own state, with the largest part of the
            molecule held still. Shifts are fractions of the box.
        closed: The path's end is its start.
        stops: (frames, 4) the coordinates of each frame.
        frames: (frames, box, box, box) frame k of n is at (k + 0.5) / n along the path.
        mean: (box, box, box) of all states.
        variation: (box, box, box) the standard deviation of the density over the states.
        shell: The band in which states differ.
        edges: The graph of like states.
    """

    coordinates: np.ndarray = field(metadata=PER_PARTICLE)
    uncertainty: np.ndarray = field(metadata=PER_PARTICLE)
    path: np.ndarray = field(metadata=PER_PARTICLE)
    poses: np.ndarray = field(metadata=PER_PARTICLE)
    shifts: np.ndarray = field(metadata=PER_PARTICLE)
    contrast: np.ndarray = field(metadata=PER_PARTICLE)
    closed: bool
    stops: np.ndarray
    frames: np.ndarray
    mean: np.ndarray
    variation: np.ndarray
    shell: int
    edges: Rewiring


@dataclass(frozen=True, eq=False)
class Motion:
    """How one class's molecule moves.

    Attributes:
        count: Of independent motions, up to 3; 0 if it is rigid, and None if that cannot be told.
        reason: That, in plain words.
        evidence: The figures behind it.
        landscape: None unless it moves.
    """

    count: int | None
    reason: str
    evidence: dict[str, float] = field(default_factory=dict)
    landscape: Landscape | None = None
