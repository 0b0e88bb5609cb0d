"""What a viewer has worked on: particle stacks or micrographs, and the points of any layer."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import STEPS, Settings, Step
from napari_graphwire.pipeline.staleness import missing_steps
from napari_graphwire.review.history import History
from napari_graphwire.review.pick_history import PickHistory

# Keys of a layer's `metadata`.
RUN = "graphwire_run"
"""On a stack: the `Run` that it was opened with."""
FOLDER = "graphwire_folder"
"""On a stack: the result folder that it came from."""
INPUT = "graphwire_input"
"""On a stack or a map: the input `Particles`, whose files saving the layer must spare."""
PICKS = "graphwire_picks"
"""On micrographs, or on a stack that was extracted from them: the `PickHistory`."""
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
        reached: Every step that has ever finished.
        class_number: The class of a mixture that the sphere and the map show.
        saved: The decisions that its result folder has, and the file that keeps any others.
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
    saved: tuple[Decisions, Path] | None = None
    picks: PickHistory | None = None

    @property
    def pending(self) -> Run | None:
        """The results that still hold under the present settings and decisions."""
        if self.run is None:
            return None
        run = self.run.without("prepare") if self.picks and self.picks.is_ahead else self.run
        return run.with_settings(self.settings).with_decisions(self.history.current)

    @property
    def stale(self) -> list[Step]:
        pending = self.pending
        missing = missing_steps(pending) if pending else STEPS
        return [step for step in missing if step in self.reached]

    def needs_picks(self, last: Step) -> bool:
        """Whether the way to `last` starts at the micrographs."""
        picks, pending = self.picks, self.pending
        if picks is None or pending is None or picks.is_ahead:
            return picks is not None
        if last != "reconstruct":
            return False
        # Other settings may give a first map that is good enough to pick with.
        may_repick = picks.current.picker == "blobs" and pending.decisions == Decisions()
        is_reposed = pending.has("prepare") and not pending.has("denoise")
        return not picks.finished or (may_repick and is_reposed)

    def restart(self, picking: Picking, run: Run) -> None:
        """With newly extracted particles, to which no earlier result or row applies."""
        assert self.picks is not None
        self.picks.begin_run(picking, run.particles)
        self.layer.metadata.pop(RUN, None)
        self.posed, self.reached, self.history = None, set(), History()
        self.class_number, self.saved = 1, None
        self.accept(run)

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

        if self.picks is not None:
            if self.picks.is_ahead:
                raise GraphwireError("These picks have no run yet. Press Run all.")
        elif RUN not in self.layer.metadata and self.layer.data is not self.array:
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
