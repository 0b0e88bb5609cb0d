"""One molecule's particles, from their graph to a checked map, with or without a known symmetry.

Proposals are refined one after another, the cheapest first, until one leaves no doubt. The score
makes every choice between two of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.evidence import gather_evidence
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.proposals import (
    in_one_hand,
    on_axes,
    under_subgroup,
)
from napari_graphwire.poses.refinement import from_coarse_band, refine, settle
from napari_graphwire.poses.score import is_preferred
from napari_graphwire.poses.starts import Starts
from napari_graphwire.poses.subgroups import likeliest_subgroup
from napari_graphwire.poses.verdict import (
    MIN_CONSISTENCY,
    MIN_COVERAGE,
    SHARP_AGREEMENT,
    verdict,
    winning_subgroup,
)
from napari_graphwire.sorting.classes_3d import Class3D
from napari_graphwire.sorting.point_group import Candidate, larger_groups, refined_support
from napari_graphwire.sorting.support import (
    CLEAR_SUPPORT,
    EXPLAINS_DOUBT,
    SOME_SUPPORT,
    group_shown,
)

_BEYOND_DOUBT = 0.985  # a reliable map of less consistency may have a third of its poses wrong
_ONE_VIEW = 0.6  # with this share of the particles in a tenth of the directions, one view rules
_MOST_GROUPS = 3  # of those that fit one map, so many are refined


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


class Solution(NamedTuple):
    """A model, the evidence on it, and the support of every larger group that was tested.

    `confirmed` names one whose support left a doubt that the score has settled.
    """

    model: Model
    evidence: Evidence
    support: Mapping[str, float] = MappingProxyType({})
    confirmed: str | None = None

    @property
    def reliable(self) -> bool:
        return verdict(self.evidence)[0]

    @property
    def is_molecule(self) -> bool:
        """Whether it is reliable, or would be but for a symmetry that was not imposed."""
        return self.reliable or (
            max(self.support.values(), default=0) >= EXPLAINS_DOUBT
            and self.evidence.consistency >= MIN_CONSISTENCY
            and self.evidence.view_coverage >= MIN_COVERAGE
        )

    @property
    def is_beyond_doubt(self) -> bool:
        return self.is_molecule and self.evidence.consistency >= _BEYOND_DOUBT


class _Attempt(NamedTuple):
    """A start, and whether the best solution so far leaves a need for it."""

    propose: Callable[[Progress], Model]
    is_needed: Callable[[Solution], bool] = lambda best: not best.is_beyond_doubt


def likelier(first: Solution, second: Solution) -> Solution:
    """A larger group wins a tie, and so does a map that clearly shows one. Else `first` does."""
    if group_shown(second.support, None) and not group_shown(first.support, None):
        first, second = second, first
    return second if is_preferred(second.model, first.model) else first


@dataclass(frozen=True)
class Solver:
    """With `finds_symmetry`, the problem's own is only the least that a result can have."""

    finds_symmetry: bool
    seed: int

    def solve(self, unsolved: Unsolved, progress: Progress, quickly: bool = False) -> Solution:
        """`quickly`, it tries the graph's start alone."""
        starts = Starts(*unsolved, self.seed, span(progress, 0, 0.1))
        first, *others = [_Attempt(starts.graph)] if quickly else self._attempts(starts)
        best = self.finished(first.propose(span(progress, 0.1, 0.4)), span(progress, 0.4, 0.7))
        marks = np.linspace(0.7, 1, 2 * len(others) + 1).tolist()
        for index, (propose, is_needed) in enumerate(others):
            begun, proposed, done = marks[2 * index : 2 * index + 3]
            starts.best = best.model
            if is_needed(best):
                model = propose(span(progress, begun, proposed))
                if model is not best.model:
                    best = likelier(best, self.finished(model, span(progress, proposed, done)))
        return best._replace(evidence=best.evidence | starts.counts)

    def _attempts(self, starts: Starts) -> list[_Attempt]:
        graph, shapes = _Attempt(starts.graph), _Attempt(starts.shapes)
        even = _Attempt(starts.even_views, lambda best: best.evidence.view_crowding > _ONE_VIEW)
        if self.finds_symmetry:
            # A ring's views can fold onto each other in a map that leaves no doubt.
            rings = _Attempt(starts.rings, lambda _: True)
            return [graph, rings, _Attempt(starts.shells), shapes, even]
        if starts.graph_is_convincing():
            return [graph, shapes, even]
        return [shapes, _Attempt(starts.graph, lambda best: not best.is_molecule), even]

    def finished(self, model: Model, progress: Progress) -> Solution:
        """A model refined and checked, under the largest group that fits if that is to be found."""
        if self.finds_symmetry:
            found = _checked(model, span(progress, 0, 0.5))
            found = _with_largest_group(found, span(progress, 0.5, 0.9))
            return _without_false_symmetry(found, span(progress, 0.9, 1))
        found = _checked(model, span(progress, 0, 0.95))
        # A map that is wrong under an imposed group says nothing of others. A consistent one, or
        # one in C1, may be unreliable only because a larger group gives particles equal poses.
        may_be_right = found.reliable or found.evidence.consistency >= _BEYOND_DOUBT
        if not may_be_right and model.problem.symmetry != "C1":
            return found
        progress("Looking for symmetry", 0.95)
        groups = larger_groups(found.model)
        support = {group.name: group.support for group in groups}
        return found._replace(support=support, confirmed=_confirmed(found.model, groups))


def settled(model: Model, known: Class3D, progress: Progress) -> Solution:
    """With a few particles more than it was `known` by. The tests of its CTF and group stand."""
    model = settle(model, span(progress, 0, 0.7))
    progress("Checking the result", 0.7)
    stated = replace(known.evidence, continuous=Evidence.continuous)
    evidence = stated | gather_evidence(model) | Evidence(refinement_rounds=float(model.rounds))
    shown = None if known.symmetry_found == known.symmetry else known.symmetry_found
    return Solution(model, evidence, known.symmetry_support, shown)


def _checked(model: Model, progress: Progress) -> Solution:
    model = refine(model, span(progress, 0, 0.9))
    progress("Checking the result", 0.9)
    evidence, problem = gather_evidence(model), model.problem
    # Halves that began with the fine shells in common cannot have taken opposite hands.
    has_one_hand = not problem.polyhedral or model.shared_shell > problem.start_shell
    if evidence.pose_agreement < SHARP_AGREEMENT and not has_one_hand:
        progress("Checking the hand", 0.95)
        if is_preferred(other := in_one_hand(model), model):
            model, evidence = other, gather_evidence(other)
    return Solution(model, evidence | Evidence(refinement_rounds=float(model.rounds)))


def _with_largest_group(found: Solution, progress: Progress) -> Solution:
    """Larger groups that fit the map are refined, and the largest that does not lose stays."""
    progress("Looking for symmetry", 0.0)
    groups = larger_groups(found.model)
    support = {group.name: group.support for group in groups} | dict(found.support)
    likely = [group for group in groups if group.support >= SOME_SUPPORT][:_MOST_GROUPS]
    refined = []
    for index, group in enumerate(likely):
        start = on_axes(found.model, group.name, group.axes, group.centre)
        # At the last band, views that look alike stay where the smaller group left them.
        start = from_coarse_band(start)
        other = _checked(start, span(progress, 1 - 0.5**index, 1 - 0.5 ** (index + 1)))
        refined.append((other, start.fits.poses))
        if other.reliable and group.support >= CLEAR_SUPPORT:
            break
    best, before = found, None
    for other, poses in refined[::-1]:
        if is_preferred(other.model, best.model):
            best, before = other, poses
    if before is None:
        return found._replace(support=support)
    name, rest = best.model.problem.symmetry, span(progress, 1 - 0.5 ** len(refined), 1)
    support[name] = max(support[name], refined_support(best.model, before))
    return _with_largest_group(best._replace(support=support), rest)


def _without_false_symmetry(found: Solution, progress: Progress) -> Solution:
    """Goes down from subgroup to subgroup while one wins."""
    if len(found.model.problem.group) == 1:
        return found
    subgroup, evidence = likeliest_subgroup(found.model, True, span(progress, 0, 0.3))
    if not winning_subgroup(evidence):
        return found
    less = _checked(under_subgroup(found.model, subgroup), span(progress, 0.3, 0.6))
    return _without_false_symmetry(less._replace(support=found.support), span(progress, 0.6, 1))


def _confirmed(model: Model, groups: list[Candidate]) -> str | None:
    """The largest likely group, if its support is in doubt but the score prefers it.

    Without the group, particles fall unevenly among their equal poses, which lowers its support.
    So the score decides, as it does where the group is to be found.
    """
    likely = next((group for group in groups if group.support >= SOME_SUPPORT), None)
    if likely is None or likely.support >= CLEAR_SUPPORT:
        return None
    imposed = on_axes(model, likely.name, likely.axes, likely.centre)
    return likely.name if is_preferred(imposed, model) else None
