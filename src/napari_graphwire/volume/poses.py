"""From a weighted graph to checked poses: start, refine, check, and start again if in doubt."""

from dataclasses import replace

import numpy as np

from napari_graphwire.graph.graph import Graph
from napari_graphwire.progress import Progress, silent, span
from napari_graphwire.volume.axes import on_other_axes
from napari_graphwire.volume.checks import gather_evidence
from napari_graphwire.volume.contest import fit_all, likeliest_map, merits
from napari_graphwire.volume.fits import Fits
from napari_graphwire.volume.junk import without_gross_junk
from napari_graphwire.volume.problem import Problem
from napari_graphwire.volume.refinement import Refined, refine
from napari_graphwire.volume.reliability import verdict
from napari_graphwire.volume.starts import ENOUGH_AGREEING, poses_from_graph

Checked = tuple[Refined, dict[str, float]]

# The bands, in cycles across the particle, that refinement takes over from the contest's winner.
# A smooth shell has no hand at a coarser one.
_HANDED_OVER, _HANDED_OVER_SHELL = 9, 15


def find_poses(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    refined: bool,
    seed: int,
    progress: Progress = silent,
) -> Checked:
    """Poses and the evidence on them, from (count, 2) first shifts and (edges,) weights."""
    calm = replace(problem, usable=without_gross_junk(problem, shifts))
    share = 0.25 if refined else 0.9
    start = poses_from_graph(calm, shifts, graph, weight, seed, span(progress, 0, share))
    counts = {"starts_tried": float(start.tried), "starts_agreeing": float(start.agreeing)}
    degree = graph.degree(weight)
    connected = -np.expm1(-1e-9 - degree / (0.1 * np.quantile(degree, 0.75) + 1e-9))
    if not refined:
        found = _begun(problem, start.fits, connected * problem.usable, problem.observed.shell)
        progress("Checking the result", share)
        return found, gather_evidence(problem, found) | counts

    def finish(begun: Refined, progress: Progress) -> Checked:
        found = refine(problem, begun, span(progress, 0, 0.9))
        progress("Checking the result", 0.9)
        more = {"refinement_rounds": float(found.rounds)}
        return found, gather_evidence(problem, found) | counts | more

    attempts = []
    # Agreeing starts can all be wrong where the symmetry has near rivals, or hides the hand.
    if (
        start.agreeing >= ENOUGH_AGREEING
        and not problem.polyhedral
        and not on_other_axes(start.volume, problem.group, problem.radius)
    ):
        begun = _begun(problem, start.fits, connected * calm.usable, problem.joined_shell)
        attempts.append(finish(begun, span(progress, share, 0.9)))
        if verdict(attempts[0][1])[0]:
            return attempts[0]
        share = 0.9

    stage = span(progress, share, 1)
    volume = likeliest_map(calm, shifts, start.volume, seed, span(stage, 0, 0.45))
    fits = fit_all(problem, shifts, volume, span(stage, 0.45, 0.5))
    shell = problem.shell_of(_HANDED_OVER_SHELL if problem.polyhedral else _HANDED_OVER)
    attempts.append(finish(_begun(problem, fits, 1.0 * calm.usable, shell), span(stage, 0.5, 1)))
    return attempts[merits(np.array([found.fits.evidence for found, _ in attempts])).argmax()]


def _begun(problem: Problem, fits: Fits, genuine: np.ndarray, shared_shell: int) -> Refined:
    """A start's contrasts say little of the particles', so they are dropped."""
    fits = replace(fits, scale=np.ones(len(problem)))
    return Refined(fits, genuine, problem.radius, shared_shell)
