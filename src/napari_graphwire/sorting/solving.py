"""One molecule's particles, from their graph to checked poses, with or without a known symmetry."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.evidence import gather_evidence
from napari_graphwire.poses.finding import find_poses
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined, refine
from napari_graphwire.poses.verdict import MIN_CONSISTENCY, MIN_COVERAGE
from napari_graphwire.sorting.auto_symmetry import (
    Solved,
    climbed,
    confirmed_group,
    find_poses_and_symmetry,
)
from napari_graphwire.sorting.point_group import larger_groups
from napari_graphwire.sorting.support import EXPLAINS_DOUBT


class Unsolved(NamedTuple):
    """Particles with their (count, 2) first shifts, their graph and its (edges,) weights."""

    problem: Problem
    shifts: np.ndarray
    graph: Graph
    weight: np.ndarray

    def part(self, rows: np.ndarray) -> "Unsolved":
        """Some of the particles, given in rising order, with the edges among them."""
        graph, kept = self.graph.among(rows)
        return Unsolved(self.problem.part(rows), self.shifts[rows], graph, self.weight[kept])


@dataclass(frozen=True)
class Solver:
    """With `finds_symmetry`, the problem's own is only the least that a result can have."""

    finds_symmetry: bool
    seed: int

    def solve(self, unsolved: Unsolved, progress: Progress) -> Solved:
        if self.finds_symmetry:
            return find_poses_and_symmetry(*unsolved, self.seed, progress)
        checked = find_poses(*unsolved, True, self.seed, progress)
        return self._with_support(Solved(unsolved.problem, *checked, {}), progress)

    def attempt(self, unsolved: Unsolved, progress: Progress) -> Solved:
        """`solve` from the graph's start alone, which fails quickly if it fails."""
        checked = find_poses(*unsolved, True, self.seed, span(progress, 0, 0.8), lambda _: True)
        return self._with_support(Solved(unsolved.problem, *checked, {}), span(progress, 0.8, 1))

    def resume(self, problem: Problem, start: Refined, progress: Progress) -> Solved:
        """`solve` for particles that have poses already."""
        found = refine(problem, start, span(progress, 0, 0.8))
        evidence = gather_evidence(problem, found) | {"refinement_rounds": float(found.rounds)}
        return self._with_support(Solved(problem, found, evidence, {}), span(progress, 0.8, 1))

    def _with_support(self, solved: Solved, progress: Progress) -> Solved:
        if self.finds_symmetry:
            return climbed(solved, progress)
        # A map that is wrong under an imposed group says nothing of others. One in C1 may be
        # unreliable only because its symmetry gives each particle several equal poses.
        if not solved.reliable and solved.problem.symmetry != "C1":
            return solved
        groups = larger_groups(solved.problem, solved.found)
        support = {group.name: group.support for group in groups}
        return solved._replace(support=support, confirmed=confirmed_group(solved, groups))


def is_molecule(solved: Solved) -> bool:
    """Whether a map is reliable, or would be but for a symmetry that was not imposed."""
    return solved.reliable or (
        max(solved.support.values(), default=0) >= EXPLAINS_DOUBT
        and solved.evidence["consistency"] >= MIN_CONSISTENCY
        and solved.evidence["view_coverage"] >= MIN_COVERAGE
    )
