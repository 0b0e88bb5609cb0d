"""What a viewer has worked on: particle stacks, and the points of any layer."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import STEPS, Settings, Step
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.review.history import History

# Keys of a layer's `metadata`.
RUN = "graphwire_run"
"""On a stack: the `Run` that it was opened with."""
FOLDER = "graphwire_folder"
"""On a stack: the result folder that it came from."""
INPUT = "graphwire_input"
"""On a stack or a map: the input `Particles`, whose files saving the layer must spare."""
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
        run: The latest results; None until the images of another plugin's layer are read.
        posed: The latest run that had poses, to keep the sphere still while steps are redone.
        reached: Every step that has ever finished.
        class_number: The class of a mixture that the sphere and the map show.
        saved: The decisions that its result folder has, and the file that keeps any others.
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
    saved: tuple[Decisions, Path] | None = None

    @property
    def pending(self) -> Run | None:
        """The results that still hold under the present settings and decisions."""
        if self.run is None:
            return None
        return self.run.with_settings(self.settings).with_decisions(self.history.current)

    @property
    def stale(self) -> list[Step]:
        pending = self.pending
        missing = missing_steps(pending) if pending else STEPS
        return [step for step in missing if step in self.reached]

    def accept(self, run: Run) -> None:
        self.run = run
        self.reached.update(filter(run.has, STEPS))
        if run.orientation is not None:
            self.posed = replace(run, prepared=None, denoised=None)
            self.class_number = min(self.class_number, run.class_count)

    def shown(self, run: Run) -> Run:
        """`run` or `posed`, with the chosen class alone."""
        return run.of_class(min(self.class_number, run.class_count))

    def read(self) -> Run:
        """`pending`, after reading the layer's images if they are new."""
        from napari_graphwire.io.reading import at_pixel_size, read_particles

        if RUN not in self.layer.metadata and self.layer.data is not self.array:
            data = self.layer.data
            self.run = Run(read_particles(data[0] if self.layer.multiscale else data))
            self.array, self.posed, self.history = data, None, History()
            self.class_number, self.saved = 1, None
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
