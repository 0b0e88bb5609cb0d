"""One molecule's particles, from their graph to a checked map, with or without a known symmetry.

Proposals are refined one after another, the cheapest first, until one leaves no doubt. The score
makes every choice between two of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.evidence import even_views, gather_evidence
from napari_graphwire.poses.graph_start import ENOUGH_AGREEING, start_from_graph
from napari_graphwire.poses.junk import without_gross_junk
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.proposals import (
    in_one_hand,
    on_axes,
    on_other_axes,
    under_subgroup,
)
from napari_graphwire.poses.race import Race
from napari_graphwire.poses.refinement import refine
from napari_graphwire.poses.score import is_preferred
from napari_graphwire.poses.subgroups import likeliest_subgroup
from napari_graphwire.poses.verdict import (
    MIN_CONSISTENCY,
    MIN_COVERAGE,
    SHARP_AGREEMENT,
    verdict,
    winning_subgroup,
)
from napari_graphwire.sorting.point_group import Candidate, larger_groups, refined_support
from napari_graphwire.sorting.support import CLEAR_SUPPORT, EXPLAINS_DOUBT, SOME_SUPPORT

# The bands, in cycles across the particle, that refinement takes over from a race's winner. At the
# coarser one, all views of a smooth shell look alike.
_HANDED_OVER, _HANDED_OVER_SHELL = 9, 15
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
    evidence: dict[str, float]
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
            and self.evidence["consistency"] >= MIN_CONSISTENCY
            and self.evidence["view_coverage"] >= MIN_COVERAGE
        )

    @property
    def is_beyond_doubt(self) -> bool:
        return self.is_molecule and self.evidence["consistency"] >= _BEYOND_DOUBT


def likelier(first: Solution, second: Solution) -> Solution:
    return second if is_preferred(second.model, first.model) else first


@dataclass(frozen=True)
class Solver:
    """With `finds_symmetry`, the problem's own is only the least that a result can have."""

    finds_symmetry: bool
    seed: int

    def solve(self, unsolved: Unsolved, progress: Progress, quickly: bool = False) -> Solution:
        """`quickly`, it tries the graph's start alone."""
        problem = unsolved.problem
        race = Race(replace(problem, usable=without_gross_junk(*unsolved[:2])), self.seed)
        start = cache(partial(start_from_graph, *unsolved, self.seed, span(progress, 0, 0.1)))

        def from_graph(progress: Progress) -> Solution:
            return self.finished(start().model, progress)

        def from_race(model: Model, progress: Progress) -> Solution:
            return self.finished(_handed_over(model, problem), progress)

        def from_shapes(progress: Progress) -> Solution:
            proposals = race.outlines(problem.symmetry, span(progress, 0, 0.25))
            proposals += [] if problem.polyhedral else [start().model]
            model = race.winner(proposals, span(progress, 0.25, 0.6))
            return from_race(model, span(progress, 0.6, 1))

        def from_shells(progress: Progress) -> Solution:
            shells = race.outlines("O", span(progress, 0, 0.1))
            shells += race.outlines("I", span(progress, 0.1, 0.2))
            return from_race(race.winner(shells, span(progress, 0.2, 0.6)), span(progress, 0.6, 1))

        def from_even_views(model: Model, progress: Progress) -> Solution:
            """One view can fit a map of any depth, and the few others then pass for junk."""
            usable = race.pool.usable & even_views(model)
            even = Race(replace(model.problem, usable=usable), self.seed)
            proposals = even.outlines(model.problem.symmetry, progress)
            if not model.problem.polyhedral:
                proposals.append(replace(model, weight=model.weight * usable))
            return from_race(even.winner(proposals, progress), progress)

        # Starts also agree on a wrong map if it is a smooth shell, or nearly fits on other axes.
        if not (quickly or self.finds_symmetry) and (
            problem.polyhedral or start().agreeing < ENOUGH_AGREEING or on_other_axes(start().model)
        ):
            best, others = from_shapes(span(progress, 0.1, 0.9)), [from_graph]
            others *= not best.is_molecule
        elif not self.finds_symmetry or quickly:
            best, others = from_graph(span(progress, 0.1, 0.9)), [from_shapes] * (not quickly)
        else:
            best, others = from_graph(span(progress, 0.1, 0.4)), [from_shells, from_shapes]
            # A ring's views can fold onto each other in a map that leaves no doubt.
            rings = race.rings(span(progress, 0.4, 0.6))
            model = race.winner([best.model, *rings], span(progress, 0.6, 0.7))
            if model.problem.symmetry != best.model.problem.symmetry:
                best = likelier(best, from_race(model, span(progress, 0.7, 0.9)))
        for index, other in enumerate(others):
            if not best.is_beyond_doubt:
                done = 0.9 + 0.1 * np.array([index, index + 1]) / len(others)
                best = likelier(best, other(span(progress, *done.tolist())))
        if best.evidence["view_crowding"] > _ONE_VIEW and not quickly:
            best = likelier(best, from_even_views(best.model, span(progress, 1, 1)))
        counts = start().counts if start.cache_info().currsize else {}
        return best._replace(evidence=best.evidence | counts)

    def finished(self, model: Model, progress: Progress) -> Solution:
        """A model refined and checked, under the largest group that fits if that is to be found."""
        if self.finds_symmetry:
            found = _checked(model, span(progress, 0, 0.5))
            found = _with_largest_group(found, span(progress, 0.5, 0.9))
            return _without_false_symmetry(found, span(progress, 0.9, 1))
        found = _checked(model, span(progress, 0, 0.95))
        # A map that is wrong under an imposed group says nothing of others. A consistent one, or
        # one in C1, may be unreliable only because a larger group gives particles equal poses.
        may_be_right = found.reliable or found.evidence["consistency"] >= _BEYOND_DOUBT
        if not may_be_right and model.problem.symmetry != "C1":
            return found
        progress("Looking for symmetry", 0.95)
        groups = larger_groups(found.model)
        support = {group.name: group.support for group in groups}
        return found._replace(support=support, confirmed=_confirmed(found.model, groups))


def _handed_over(model: Model, problem: Problem) -> Model:
    """A race's winner as refinement takes it, with every particle still to be fitted."""
    radius_fraction = (problem if problem.radius_given else model.problem).radius_fraction
    own = replace(model.problem, usable=problem.usable, radius_fraction=radius_fraction)
    shell = own.shell_of(_HANDED_OVER_SHELL if own.polyhedral else _HANDED_OVER)
    return replace(model, problem=own, genuine=np.zeros(len(own)), shared_shell=shell, rounds=0)


def _checked(model: Model, progress: Progress) -> Solution:
    model = refine(model, span(progress, 0, 0.9))
    progress("Checking the result", 0.9)
    evidence, problem = gather_evidence(model), model.problem
    # Halves that began with the fine shells in common cannot have taken opposite hands.
    has_one_hand = not problem.polyhedral or model.shared_shell > problem.start_shell
    if evidence["pose_agreement"] < SHARP_AGREEMENT and not has_one_hand:
        progress("Checking the hand", 0.95)
        if is_preferred(other := in_one_hand(model), model):
            model, evidence = other, gather_evidence(other)
    return Solution(model, evidence | {"refinement_rounds": float(model.rounds)})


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
        if not start.problem.polyhedral:
            start = replace(start, shared_shell=start.problem.joined_shell, rounds=0)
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
    progress("Testing the symmetry", 0.0)
    if len(found.model.problem.group) == 1:
        return found
    subgroup, evidence = likeliest_subgroup(found.model, thoroughly=True)
    if not winning_subgroup(evidence):
        return found
    less = _checked(under_subgroup(found.model, subgroup), span(progress, 0, 0.5))
    return _without_false_symmetry(less._replace(support=found.support), span(progress, 0.5, 1))


def _confirmed(model: Model, groups: list[Candidate]) -> str | None:
    """The largest likely group, if its support is in doubt but the score prefers it.

    Without the group, particles fall unevenly among their equal poses, which lowers its support.
    """
    likely = next((group for group in groups if group.support >= SOME_SUPPORT), None)
    if likely is None or not EXPLAINS_DOUBT <= likely.support < CLEAR_SUPPORT:
        return None
    imposed = on_axes(model, likely.name, likely.axes, likely.centre)
    return likely.name if is_preferred(imposed, model) else None
