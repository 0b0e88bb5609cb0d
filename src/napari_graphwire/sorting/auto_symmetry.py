"""Find the poses and the symmetry together.

A map is made without symmetry, and then moved up to larger and larger groups. Each candidate is
refined on its own axes, and the largest that costs no likelihood stays.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.fourier import centre_distance, radial_means
from napari_graphwire.poses.evidence import gather_evidence, matched_across
from napari_graphwire.poses.finding import find_poses
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined, refine
from napari_graphwire.poses.verdict import verdict
from napari_graphwire.sorting.point_group import Candidate, larger_groups, refined_support
from napari_graphwire.sorting.support import CLEAR_SUPPORT, EXPLAINS_DOUBT, SOME_SUPPORT

_MOST_REFINED = 3  # candidates of one map
_REFEREES, _REFEREE_CYCLES = 600, 20  # particles that compare two groups, and their band
_SHELL_GROUPS = ("O", "I", "T")
_ROUND = 0.8  # a map is a shell or a ball if it correlates this well with its spherical average


class Solved(NamedTuple):
    """Poses under the problem's symmetry, with the support of every group that was tested.

    `confirmed` names a larger group whose support left a doubt that the particles have settled.
    """

    problem: Problem
    found: Refined
    evidence: dict[str, float]
    support: dict[str, float]
    confirmed: str | None = None

    @property
    def reliable(self) -> bool:
        return verdict(self.evidence)[0]


def find_poses_and_symmetry(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    seed: int,
    progress: Progress,
) -> Solved:
    """`find_poses` for a problem in C1. The result's map lies on its group's standard axes."""

    def afresh(name: str, stage: Progress, will_do: Any = None) -> Solved:
        imposed = replace(problem, symmetry=name)
        checked = find_poses(imposed, shifts, graph, weight, True, seed, stage, will_do)
        return Solved(imposed, *checked, {})

    def symmetric(found: Refined) -> bool:
        return any(group.support >= EXPLAINS_DOUBT for group in larger_groups(problem, found))

    best = climbed(afresh("C1", span(progress, 0, 0.5), symmetric), span(progress, 0.5, 0.7))
    if best.reliable:
        return best
    # Without its group, a shell's views are too alike to tell apart, and no axis shows.
    others = [best.problem.symmetry] * (len(best.problem.group) > 1)
    others += [name for name in _SHELL_GROUPS if _is_round(best) and name not in others]
    for index, name in enumerate(others):
        stage = span(span(progress, 0.7, 1), index / len(others), (index + 1) / len(others))
        if (other := afresh(name, span(stage, 0, 0.8))).reliable:
            return climbed(other._replace(support=best.support), span(stage, 0.8, 1))
    return best


def climbed(solved: Solved, progress: Progress) -> Solved:
    """`solved` under the largest group that fits as well as any."""
    progress("Looking for symmetry", 0.0)
    candidates = larger_groups(solved.problem, solved.found)
    support = {found.name: found.support for found in candidates} | solved.support
    likely = [found for found in candidates if found.support >= SOME_SUPPORT][:_MOST_REFINED]
    rivals = []
    for index, candidate in enumerate(likely):
        problem, start = _on_axes(solved, candidate)
        found = refine(problem, start, span(progress, 1 - 0.6**index, 1 - 0.6 ** (index + 1)))
        rival = Solved(problem, found, solved.evidence | gather_evidence(problem, found), support)
        rivals.append(rival)
        if rival.reliable and candidate.support >= CLEAR_SUPPORT:
            break
    solved = solved._replace(support=support)
    if not rivals:
        return solved
    merits = [_merit(each, solved.found) for each in (*rivals, solved)]
    winner = int(np.argmax(merits))
    if winner == len(rivals) or rivals[winner].reliable < solved.reliable:
        return solved
    best, chosen = rivals[winner], likely[winner]
    before = _on_axes(solved, chosen)[1].fits.poses
    again = max(support[chosen.name], refined_support(best.problem, best.found, before))
    best = best._replace(support=support | {chosen.name: again})
    return climbed(best, span(progress, 1 - 0.6 ** len(likely), 1))


def confirmed_group(solved: Solved, candidates: list[Candidate]) -> str | None:
    """The largest likely group, if its support is in doubt but it predicts particles better.

    Without the group, particles fall unevenly among their equal poses, which lowers its support.
    """
    likely = next((found for found in candidates if found.support >= SOME_SUPPORT), None)
    if likely is None or not EXPLAINS_DOUBT <= likely.support < CLEAR_SUPPORT:
        return None
    imposed = Solved(*_on_axes(solved, likely), {}, {})
    return likely.name if _merit(imposed, solved.found) > _merit(solved, solved.found) else None


def _on_axes(solved: Solved, candidate: Candidate) -> tuple[Problem, Refined]:
    """The problem under a candidate, and the same fits in the frame of its standard axes."""
    found, fits = solved.found, solved.found.fits
    problem = replace(
        solved.problem, symmetry=candidate.name, radius_fraction=found.radius_fraction
    )
    poses = (fits.poses @ candidate.axes.T).astype(np.float32)
    fits = replace(fits, poses=poses, shifts=fits.shifts - fits.poses[:, :2] @ candidate.centre)
    return problem, replace(found, fits=fits)


def _merit(solved: Solved, first: Refined) -> float:
    """The mean log likelihood, under the other half map, of particles that `first` trusts.

    A smaller group has more poses to choose from, so a group is credited with the log of its order.
    """
    problem = replace(solved.problem, radius_fraction=first.radius_fraction)
    rows = np.flatnonzero(first.genuine >= np.median(first.genuine))
    found = replace(solved.found, priors=first.priors)
    maps = problem.half_maps(found.fits, found.weight, problem.shell_of(_REFEREE_CYCLES))
    probes = rows[:: max(1, len(rows) // _REFEREES)]
    return float(
        matched_across(problem, found, probes, maps).score.mean() + np.log(len(problem.group))
    )


def _is_round(solved: Solved) -> bool:
    problem, found = solved.problem, solved.found
    volume = solved.problem.half_maps(found.fits, found.weight, problem.joined_shell).whole()
    ring = np.rint(centre_distance(len(volume), 3)).astype(int)
    return bool(np.corrcoef(volume.ravel(), radial_means(volume)[ring].ravel())[0, 1] > _ROUND)
