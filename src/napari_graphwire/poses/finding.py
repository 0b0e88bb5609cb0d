"""From a weighted graph to checked poses: start, refine, check, and start again if in doubt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.structures import Graph
from napari_graphwire.poses.contest import fit_all, likeliest_map, merits
from napari_graphwire.poses.evidence import gather_evidence
from napari_graphwire.poses.fits import Fits
from napari_graphwire.poses.junk import without_gross_junk
from napari_graphwire.poses.near_symmetry import on_other_axes
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined, refine
from napari_graphwire.poses.registration import share_agreeing
from napari_graphwire.poses.starts import ENOUGH_AGREEING, poses_from_graph
from napari_graphwire.poses.verdict import verdict

Checked = tuple[Refined, dict[str, float]]

# The bands, in cycles across the particle, that refinement takes over from the contest's winner.
# A smooth shell has no hand at a coarser one.
_HANDED_OVER, _HANDED_OVER_SHELL = 9, 15
_FULLY_CONSISTENT = 0.985  # a reliable map under this may still have a third of its poses wrong
_CROWDED = 0.4  # the share of the views in a tenth of the directions
_SAME_POSES = 0.9  # two refinements have one solution if this share of their poses agree
_WELL_CONNECTED = 0.1  # of the upper quartile of degrees; particles below that count for little


def find_poses(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    refined: bool,
    seed: int,
    progress: Progress = silent,
    will_do: Callable[[Refined], bool] | None = None,
) -> Checked:
    """Poses and the evidence on them, from (count, 2) first shifts and (edges,) weights.

    With `will_do`, the graph's start is refined even if the starts disagree, and it is accepted if
    either the verdict or that function says so.
    """
    calm = replace(problem, usable=without_gross_junk(problem, shifts))
    done = 0.25 if refined else 0.9
    start = poses_from_graph(calm, shifts, graph, weight, seed, span(progress, 0, done))
    counts = {"starts_tried": float(start.tried), "starts_agreeing": float(start.agreeing)}
    degree = graph.degree(weight)
    connected = -np.expm1(-1e-9 - degree / (_WELL_CONNECTED * np.quantile(degree, 0.75) + 1e-9))
    if not refined:
        found = _begun(problem, start.fits, connected * problem.usable, problem.observed.shell)
        progress("Checking the result", done)
        return found, gather_evidence(problem, found) | counts

    def finish(begun: Refined, progress: Progress) -> Checked:
        found = refine(problem, begun, span(progress, 0, 0.9))
        progress("Checking the result", 0.9)
        more = {"refinement_rounds": float(found.rounds)}
        return found, gather_evidence(problem, found) | counts | more

    attempts = []
    # Starts can agree on a wrong map if the group also nearly fits on other axes, or if the
    # molecule is a shell that looks like its mirror image. Those cases go straight to the contest.
    if will_do or (
        start.agreeing >= ENOUGH_AGREEING
        and not problem.polyhedral
        and not on_other_axes(start.volume, problem.group, problem.radius_fraction)
    ):
        begun = _begun(problem, start.fits, connected * calm.usable, problem.joined_shell)
        attempts.append(finish(begun, span(progress, done, 0.9)))
        found, evidence = attempts[0]
        is_settled = verdict(evidence)[0] and not _perhaps_folded(evidence, problem.symmetry)
        if is_settled or (will_do and will_do(found)):
            return attempts[0]
        done = 0.9

    stage = span(progress, done, 1)
    volume = likeliest_map(calm, shifts, start.volume, seed, span(stage, 0, 0.45))
    fits = fit_all(problem, shifts, volume, span(stage, 0.45, 0.5))
    shell = problem.shell_of(_HANDED_OVER_SHELL if problem.polyhedral else _HANDED_OVER)
    attempts.append(finish(_begun(problem, fits, 1.0 * calm.usable, shell), span(stage, 0.5, 1)))
    if len(attempts) > 1 and _is_confirmed(*attempts[0], attempts[1][0], problem.group):
        return attempts[0]  # Its halves share fewer shells, so its resolution can be stated.
    return attempts[merits(np.array([found.fits.marginal for found, _ in attempts])).argmax()]


def _perhaps_folded(evidence: dict[str, float], symmetry: str) -> bool:
    """A search can fold unlike views onto each other, and they then do not quite agree.

    Without a symmetry they also crowd. With one, a nearly true axis folds them evenly.
    """
    could_fold = symmetry != "C1" or evidence["view_crowding"] > _CROWDED
    return could_fold and evidence["consistency"] < _FULLY_CONSISTENT


def _is_confirmed(
    found: Refined, evidence: dict[str, float], rival: Refined, group: np.ndarray
) -> bool:
    """Whether a map is reliable, and the contest has led to the same poses."""
    rows = np.flatnonzero(np.minimum(found.weight, rival.weight) >= TRUSTED)
    if not verdict(evidence)[0] or not len(rows):
        return False
    return share_agreeing(found.fits.poses[rows], rival.fits.poses[rows], group) > _SAME_POSES


def _begun(problem: Problem, fits: Fits, genuine: np.ndarray, shared_shell: int) -> Refined:
    """A start as refinement takes it. Contrasts fitted to a rough map are set back to 1."""
    fits = replace(fits, contrast=np.ones(len(problem)))
    return Refined(fits, genuine, problem.radius_fraction, shared_shell)
