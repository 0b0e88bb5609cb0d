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
from napari_graphwire.core.pace import extra_work
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.core.symmetry import symmetry_group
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
from napari_graphwire.poses.score import CLEAR, gain_over, is_preferred
from napari_graphwire.poses.starts import Starts
from napari_graphwire.poses.subgroups import likeliest_subgroup
from napari_graphwire.poses.verdict import (
    MIN_AGREEMENT,
    MIN_CONSISTENCY,
    MIN_COVERAGE,
    SHARP_AGREEMENT,
    is_empty,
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
_OUTGROWN = 1.3  # times the radius of the mean image, which careless picks can miss by a quarter
_RACE_COST, _REFINEMENT_COST = 0.5, 0.25  # as `extra_work` counts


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
        own = len(self.model.problem.group)
        larger = (value for name, value in self.support.items() if len(symmetry_group(name)) > own)
        return self.reliable or (
            max(larger, default=0) >= EXPLAINS_DOUBT
            and self.evidence.consistency >= MIN_CONSISTENCY
            and self.evidence.view_coverage >= MIN_COVERAGE
        )

    @property
    def is_promising(self) -> bool:
        """Whether a longer search might give a right map."""
        found = self.evidence
        is_partly_right = (
            found.pose_agreement >= MIN_AGREEMENT or found.consistency >= _BEYOND_DOUBT
        )
        return is_partly_right and not is_empty(found)

    @property
    def is_beyond_doubt(self) -> bool:
        return self.is_molecule and self.evidence.consistency >= _BEYOND_DOUBT

    def may_hold_neighbour(self, first: Problem) -> bool:
        """Whether a map with unsharp poses is in pieces, or far larger than at `first`."""
        has_grown = self.model.problem.radius_fraction > _OUTGROWN * first.radius_fraction
        is_suspect = has_grown or self.evidence.piece_radius > 0
        is_unsharp = self.evidence.pose_agreement < SHARP_AGREEMENT and not is_empty(self.evidence)
        return is_suspect and is_unsharp and not first.radius_given


Explained = Callable[[Solution], Solution | None]
"""Gives a failed solution back, with any new evidence, if a cause other than symmetry shows."""


class _Attempt(NamedTuple):
    """A start, and whether the best solution so far leaves a need for it."""

    propose: Callable[[Progress], Model]
    is_needed: Callable[[Solution], bool] = lambda best: not best.is_beyond_doubt
    cost: float = _RACE_COST


def likelier(first: Solution, second: Solution) -> Solution:
    """A larger group wins a tie, and so does a map that clearly shows one. Else `first` does."""
    if group_shown(second.support, None) and not group_shown(first.support, None):
        first, second = second, first
    return second if is_preferred(second.model, first.model) else first


@dataclass(frozen=True)
class Solver:
    """With `finds_symmetry`, the problem's own is only the least that a result can have.

    One that `falls_back` finds it only if the problem's own gives no reliable map.
    """

    finds_symmetry: bool
    seed: int
    falls_back: bool = False

    @property
    def may_seek(self) -> bool:
        return self.finds_symmetry or self.falls_back

    def solve(
        self,
        unsolved: Unsolved,
        progress: Progress,
        quickly: bool = False,
        explained: Explained = lambda _: None,
    ) -> Solution:
        """`quickly`, it tries the graph's start alone, as it does if the boxes are empty."""
        starts = Starts(*unsolved, self.seed, span(progress, 0, 0.3))
        signal, rest = starts.signal(), span(progress, 0.3, 1)
        if is_empty(signal):
            best = _checked(starts.graph(rest), rest)
        elif quickly:
            best = replace(self, falls_back=False).finished(starts.graph(rest), rest)
        else:
            best = self._searched(starts, explained, rest)
        best = best._replace(evidence=best.evidence | starts.counts | signal)
        is_worth_more = (best.is_promising or self.falls_back) and not quickly
        if is_worth_more and best.may_hold_neighbour(unsolved.problem):
            return self._without_neighbour(best, unsolved, span(progress, 1, 1), explained)
        return best

    def _without_neighbour(
        self, wide: Solution, unsolved: Unsolved, progress: Progress, explained: Explained
    ) -> Solution:
        """Searches again with a map that may not grow, and keeps the more consistent one.

        The score cannot choose, since a map explains more of each box if it takes in a neighbour.
        """
        radius = float(np.fmin(unsolved.problem.radius_fraction, wide.evidence.piece_radius))
        problem = replace(unsolved.problem, radius_fraction=radius, radius_given=True)
        with extra_work(progress, 1 + _RACE_COST) as told:
            tight = self.solve(unsolved._replace(problem=problem), told, False, explained)
        if not (wide.reliable or tight.reliable):
            return wide  # Its size may show that the picks were too small.
        return max(wide, tight, key=lambda found: found.evidence.consistency)

    def _searched(self, starts: Starts, explained: Explained, progress: Progress) -> Solution:
        graph, shapes = _Attempt(starts.graph, cost=0), _Attempt(starts.shapes)
        even = _Attempt(starts.even_views, lambda best: best.evidence.view_crowding > _ONE_VIEW)
        first, later = graph, [shapes, even]
        if self.finds_symmetry:
            later = [*self._rounder(starts), *later]
        elif not starts.graph_is_convincing():
            first, later[0] = shapes, graph._replace(is_needed=lambda best: not best.is_molecule)
        # Where the graph's starts disagree, a symmetry that was not given is a likely cause.
        ahead = 2 * (_RACE_COST + _REFINEMENT_COST) * (self.falls_back and first is shapes)
        with extra_work(start := span(progress, 0, 0), 0, ahead / 2):
            with extra_work(start, first.cost, first.cost / 2) as told:
                model = first.propose(told)
            best = self._improved(self.finished(model, progress), starts, later, progress)
        is_pair = best.evidence.piece_radius > 0 and best.may_hold_neighbour(starts.problem)
        if is_pair or not (self.falls_back and self._seeks(best)):
            return best
        if not best.reliable and (excused := explained(best)):
            return excused
        return self._improved(best, starts, self._rounder(starts), progress)

    def _improved(
        self, best: Solution, starts: Starts, attempts: list[_Attempt], progress: Progress
    ) -> Solution:
        for index, (propose, is_needed, racing) in enumerate(attempts, 1):
            if not is_needed(best):
                continue
            starts.best, cost = best.model, racing + _REFINEMENT_COST
            # Each further attempt is as likely to be needed as not.
            ahead = sum(x.cost + _REFINEMENT_COST for x in attempts[index:] if x.is_needed(best))
            with extra_work(progress, cost, ahead / 2) as told:
                if (model := propose(span(told, 0, racing / cost))) is not best.model:
                    solver = self if self._seeks(best) else replace(self, falls_back=False)
                    best = likelier(best, solver.finished(model, span(told, racing / cost, 1)))
        return best

    def _seeks(self, found: Solution) -> bool:
        """Whether the point group is still to be found, after this result."""
        is_plain = found.reliable and found.model.problem.symmetry == "C1"
        return self.finds_symmetry or (self.falls_back and not is_plain)

    def _rounder(self, starts: Starts) -> list[_Attempt]:
        """Rings and shells. A ring's views can fold onto each other in a map beyond doubt."""

        def may_be_ring(best: Solution) -> bool:
            return self._seeks(best) and not (best.reliable and best.model.problem.polyhedral)

        rings = _Attempt(starts.rings, may_be_ring)
        shells = _Attempt(starts.shells, lambda s: self._seeks(s) and not s.is_beyond_doubt)
        return [rings, shells]

    def finished(self, model: Model, progress: Progress) -> Solution:
        """A model refined and checked, under the largest group that fits if that is to be found."""
        found, end = _checked(model, span(progress, 0, 0.9)), span(progress, 1, 1)
        # A map that is wrong under an imposed group says nothing of others. A consistent one, or
        # one in C1, may be unreliable only because a larger group gives particles equal poses.
        may_be_right = found.reliable or found.evidence.consistency >= _BEYOND_DOUBT
        if not (may_be_right or model.problem.symmetry == "C1" or self._seeks(found)):
            return found
        progress("Looking for symmetry", 0.9)
        groups = larger_groups(found.model)
        if not self._seeks(found):
            found = _with_suggestion(found, groups)
        if not self._seeks(found):
            return found
        found = found._replace(confirmed=None)
        return _without_false_symmetry(_with_largest_group(found, groups, end), end)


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


def _with_largest_group(found: Solution, groups: list[Candidate], progress: Progress) -> Solution:
    """The likely ones of `groups` are refined, and the largest that does not lose stays."""
    support = {group.name: group.support for group in groups} | dict(found.support)
    likely = [group for group in groups if group.support >= SOME_SUPPORT][:_MOST_GROUPS]
    refined = []
    for group in likely:
        start = on_axes(found.model, group.name, group.axes, group.centre)
        # At the last band, views that look alike stay where the smaller group left them.
        start = from_coarse_band(start)
        with extra_work(progress, _REFINEMENT_COST) as told:
            other = _checked(start, told)
        refined.append((other, start.fits.poses))
        if other.reliable and group.support >= CLEAR_SUPPORT:
            break
    best, before = found, None
    for other, poses in refined[::-1]:
        if is_preferred(other.model, best.model):
            best, before = other, poses
    if before is None:
        return found._replace(support=support)
    name = best.model.problem.symmetry
    support[name] = max(support[name], refined_support(best.model, before))
    progress("Looking for symmetry", 1.0)
    return _with_largest_group(best._replace(support=support), larger_groups(best.model), progress)


def _without_false_symmetry(found: Solution, progress: Progress) -> Solution:
    """Goes down from subgroup to subgroup while one wins."""
    if len(found.model.problem.group) == 1:
        return found
    subgroup, evidence = likeliest_subgroup(found.model, True, progress)
    if not winning_subgroup(evidence):
        return found
    with extra_work(progress, _REFINEMENT_COST) as told:
        less = _checked(under_subgroup(found.model, subgroup), told)
    return _without_false_symmetry(less._replace(support=found.support), progress)


def _with_suggestion(found: Solution, groups: list[Candidate]) -> Solution:
    """With the groups' support. If the largest likely one's leaves a doubt, the score decides.

    Without the group, particles fall unevenly among their equal poses, which lowers its support.
    """
    found = found._replace(support={group.name: group.support for group in groups})
    likely = next((group for group in groups if group.support >= SOME_SUPPORT), None)
    if likely is None or likely.support >= CLEAR_SUPPORT:
        return found
    gain = gain_over(on_axes(found.model, likely.name, likely.axes, likely.centre), found.model)
    evidence = found.evidence | Evidence(symmetry_gain=gain)
    return found._replace(evidence=evidence, confirmed=likely.name if gain > -CLEAR else None)
