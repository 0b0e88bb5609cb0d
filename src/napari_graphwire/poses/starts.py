"""The starts that a search can refine. The graph's map, a race's winner, or given poses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.evidence import even_views
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.graph_start import GraphStart, start_from_graph
from napari_graphwire.poses.junk import without_gross_junk
from napari_graphwire.poses.model import Model, posed
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.proposals import on_other_axes
from napari_graphwire.poses.race import Race
from napari_graphwire.poses.score import CLEAR, gain_over_empty

# The bands, in cycles across the particle, that refinement takes over from a race's winner. At the
# coarser one, all views of a smooth shell look alike.
_HANDED_OVER, _HANDED_OVER_SHELL = 9, 15
_FEWEST_TO_TELL, _BLOB_PARTICLES = 200, 500  # that the boxes are empty; and the most for a blob


@dataclass
class Starts:
    """For particles with (count, 2) first shifts, and their graph with its (edges,) weights.

    Attributes:
        best: The best refined map so far, which later starts may build on.
    """

    problem: Problem
    shifts: np.ndarray
    edges: Graph
    weight: np.ndarray
    seed: int
    graph_progress: Progress
    best: Model | None = None

    @cached_property
    def _from_graph(self) -> GraphStart:
        data = self.problem, self.shifts, self.edges, self.weight
        return start_from_graph(*data, self.seed, self.graph_progress)

    @cached_property
    def _race(self) -> Race:
        clean = without_gross_junk(self.problem, self.shifts)
        return Race(replace(self.problem, usable=clean), self.seed)

    @property
    def counts(self) -> Evidence:
        return self._from_graph.counts if "_from_graph" in vars(self) else Evidence()

    def signal(self) -> Evidence:
        """Whether the boxes hold anything: by a round blob, or failing that by the graph's map."""
        problem = self.problem
        if problem.usable.sum() < _FEWEST_TO_TELL:
            return Evidence()
        rows = np.flatnonzero(problem.usable)[:: -(-int(problem.usable.sum()) // _BLOB_PARTICLES)]
        part = replace(problem.part(rows, problem.start_shell), symmetry="C1")
        poses = random_poses(len(rows), np.random.default_rng(self.seed))
        gain = gain_over_empty(posed(part, placed(poses, self.shifts[rows])))
        if gain < CLEAR:
            gain = max(gain, gain_over_empty(self._from_graph.model))
        return Evidence(particle_gain=gain)

    def graph_is_convincing(self) -> bool:
        """Starts also agree on a wrong map if it is a smooth shell, or nearly fits other axes."""
        return not (
            self.problem.polyhedral
            or not self._from_graph.is_agreed
            or on_other_axes(self._from_graph.model)
        )

    def graph(self, progress: Progress) -> Model:
        return self._from_graph.model

    def shapes(self, progress: Progress) -> Model:
        proposals = self._race.outlines(self.problem.symmetry, span(progress, 0, 0.4))
        proposals += [] if self.problem.polyhedral else [self._from_graph.model]
        return self._handed_over(self._race.winner(proposals, span(progress, 0.4, 1)))

    def shells(self, progress: Progress) -> Model:
        shells = self._race.outlines("O", span(progress, 0, 0.2))
        shells += self._race.outlines("I", span(progress, 0.2, 0.4))
        return self._handed_over(self._race.winner(shells, span(progress, 0.4, 1)))

    def rings(self, progress: Progress) -> Model:
        """`best` itself, unless a ring with another symmetry beats it."""
        assert self.best is not None
        rings = self._race.rings(span(progress, 0, 0.7))
        model = self._race.winner([self.best, *rings], span(progress, 0.7, 1))
        is_new = model.problem.symmetry != self.best.problem.symmetry
        return self._handed_over(model) if is_new else self.best

    def even_views(self, progress: Progress) -> Model:
        """One view can fit a map of any depth, and the few others then pass for junk."""
        assert self.best is not None
        problem, usable = self.best.problem, self._race.pool.usable & even_views(self.best)
        race = Race(replace(problem, usable=usable), self.seed)
        proposals = race.outlines(problem.symmetry, span(progress, 0, 0.4))
        if not problem.polyhedral:
            proposals.append(replace(self.best, weight=self.best.weight * usable))
        return self._handed_over(race.winner(proposals, span(progress, 0.4, 1)))

    def _handed_over(self, model: Model) -> Model:
        """A race's winner as refinement takes it, with every particle still to be fitted."""
        given = self.problem
        radius_fraction = (given if given.radius_given else model.problem).radius_fraction
        own = replace(model.problem, usable=given.usable, radius_fraction=radius_fraction)
        shell = _handed_over_shell(own)
        return replace(model, problem=own, inlier=np.zeros(len(own)), shared_shell=shell, rounds=0)


def from_given_poses(problem: Problem, poses: np.ndarray) -> Model:
    """Another program's (count, 3, 3) poses, with NaN for none, at the input's own shifts.

    They may have been fitted to one map of both halves, so refinement takes over at a coarse band.
    """
    known = np.isfinite(poses).all(axis=(1, 2)) & problem.usable
    fits = placed(np.where(known[:, None, None], poses, np.eye(3)), problem.centres)
    model = posed(problem, fits, known.astype(float))
    model = replace(model, weight=model.weight * without_gross_junk(problem, problem.centres))
    model = model.resized()
    return replace(model, shared_shell=_handed_over_shell(model.problem))


def from_own_poses(
    problem: Problem, poses: np.ndarray, shifts: np.ndarray, trust: np.ndarray
) -> Model:
    """An earlier run's (count, 3, 3) poses, with NaN for none, its shifts and its trust."""
    known = np.isfinite(poses).all(axis=(1, 2)) & problem.usable
    fits = placed(np.where(known[:, None, None], poses, np.eye(3)), shifts)
    return replace(posed(problem, fits, trust * known), shared_shell=_handed_over_shell(problem))


def _handed_over_shell(problem: Problem) -> int:
    return problem.shell_of(_HANDED_OVER_SHELL if problem.polyhedral else _HANDED_OVER)
