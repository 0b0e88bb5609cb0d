"""What a viewer has worked on: particle stacks or micrographs, and the points of any layer."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.pipeline.carrying import carrier
from napari_graphwire.pipeline.run import NO_PARTICLES, RESULT_FIELDS, Run
from napari_graphwire.pipeline.settings import STEPS, Settings, Step
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.review.history import History, PickHistory

if TYPE_CHECKING:
    from napari_graphwire.results.recovery import Recovery

# Keys of a layer's `metadata`.
RUN = "graphwire_run"
"""On a stack or on micrographs: the `Run` that it was opened with."""
FOLDER = "graphwire_folder"
"""On a stack: the result folder that it came from."""
INPUT = "graphwire_input"
"""On a stack or a map: the input `Particles`, whose files saving the layer must spare."""
MICROGRAPHS = "graphwire_micrographs"
"""On a micrograph: the files of its set, which saving the layer must spare."""
ROLE = "graphwire_role"
"""On a layer that shows results: which ones."""
TOY = "graphwire_toy"
"""On points: the toy graph that comes with them."""
VOXEL_SIZE = "voxel_size"
"""On a stack or a volume: angstroms per pixel, or None."""

TOY_SCALE = 100
"""napari's sliders and thumbnails expect coordinates that span many pixels."""


@dataclass(eq=False)
class ParticleSet:
    """A stack with its results. Settings and decisions may have moved on since those.

    Attributes:
        run: The latest results; None until the images of another plugin's layer are read, or
            the particles of micrographs are extracted.
        posed: The latest run that had poses, to keep the sphere still while steps are redone.
        reached: Every step that has ever finished on these particles.
        class_number: The class of a mixture that the sphere and the map show.
        saved: What `run` was when it was opened, or last saved.
        recovery: Keeps the decisions that were made since.
        picks: None unless the particles come from micrographs.
    """

    layer: Any
    run: Run | None = None
    settings: Settings = field(default_factory=Settings)
    history: History = field(default_factory=History)
    folder: Path | None = None
    posed: Run | None = None
    reached: set[Step] = field(default_factory=set)
    array: Any = None
    class_number: int = 1
    saved: Run | None = None
    recovery: "Recovery | None" = None
    picks: PickHistory | None = None

    @property
    def latest(self) -> Run | None:
        """All that there is to save: the results, with any newer decisions and picks."""
        picking = self.picks.current if self.picks else None
        run = self.run or (Run(NO_PARTICLES, self.settings) if picking else None)
        return run and run.with_newer(self.history.current, picking)

    @property
    def pending(self) -> Run | None:
        """The results that still hold under the present settings, decisions and picks."""
        picking = self.picks.current if self.picks else None
        return self.run and self.run.asked(self.settings, self.history.current, picking)

    @property
    def stale(self) -> list[Step]:
        if (pending := self.pending) is None:
            return []
        missing = set(missing_steps(pending)) & self.reached
        return [step for step in STEPS if step in missing and not pending.has(step)]

    @property
    def is_unsaved(self) -> bool:
        """Whether it has results or decisions that no folder has."""
        if (run := self.latest) is None:
            return False
        has_results = self.run is not self.saved and bool(self.reached)
        return has_results or bool(self.recovery and self.recovery.is_behind(run))

    def record(self, run: Run) -> None:
        """Take the decisions and the picks of `run`, as a step that can be undone."""
        self.history.record(run.decisions)
        if self.picks and run.picking:
            self.picks.record(run.picking)

    def accept(self, run: Run) -> bool:
        """Whether it is on other particles. The results stay on show until those are cut."""
        old = self.run
        if self.picks and run.picking:
            self.picks.fill_in(run.picking)
            if run.has_newer_picks and (old or not run.extraction):
                return False
        before = old.extraction if old else None
        is_other = run.extraction is not None and (not before or before.key != run.extraction.key)
        if is_other:
            self.history = self.history.carried(carrier(before, run.extraction))
            self.posed, self.reached, self.class_number = None, set(), 1
        self.run = run
        self.reached.update(filter(run.has, RESULT_FIELDS))
        if run.orientation is not None:
            self.posed = replace(run, prepared=None, denoised=None)
            self.class_number = min(self.class_number, run.class_count)
        return is_other

    def shown(self, run: Run) -> Run:
        """`run` or `posed`, with the chosen class alone."""
        return run.of_class(min(self.class_number, run.class_count))

    def read(self) -> Run:
        """The run to go on from: `pending`, after reading the layer's images if they are new."""
        from napari_graphwire.io.reading import at_pixel_size, read_particles

        if self.picks is not None and (run := self.pending or self.latest):
            return run
        if RUN not in self.layer.metadata and self.layer.data is not self.array:
            data = self.layer.data
            self.run = Run(read_particles(data[0] if self.layer.multiscale else data))
            self.array, self.posed, self.history = data, None, History()
            self.class_number, self.recovery = 1, None
        pending = self.pending
        assert pending is not None and self.run is not None
        if pending.prepared is None:
            particles = at_pixel_size(pending.particles, pending.settings.pixel_size)
            if particles is not pending.particles:
                self.run = pending = replace(pending, particles=particles)
        return pending


@dataclass(eq=False)
class PointSet:
    """A graph on the points of a layer, at `positions` in world coordinates."""

    layer: Any
    positions: np.ndarray
    graph: Graph
    rewiring: Rewiring | None = None
    prior: str | None = None
    threshold: float = 0.5
    spurious: np.ndarray | None = None
    history: History = field(default_factory=History)

    @classmethod
    def of_toy(cls, layer: Any) -> Self:
        toy = layer.metadata[TOY]
        positions = world_positions(layer)
        if len(positions) != toy.graph.node_count:
            positions = TOY_SCALE * toy.points[:, ::-1]
        return cls(layer, positions, toy.graph, prior=toy.prior, spurious=toy.spurious)


def world_positions(layer: Any) -> np.ndarray:
    """(n, ndim) the points of a layer after its scale, rotation and shift."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    axes = np.array([layer.data_to_world(axis) for axis in np.eye(layer.ndim)]) - origin
    return np.asarray(layer.data) @ axes + origin
