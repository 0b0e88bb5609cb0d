"""From a weighted graph to checked poses: start, refine, check, and start again if in doubt."""

from dataclasses import replace

import numpy as np

from napari_graphwire.graph.graph import Graph
from napari_graphwire.progress import Progress, silent, span
from napari_graphwire.volume.fits import Priors
from napari_graphwire.volume.problem import Problem
from napari_graphwire.volume.refinement import Refined, refine
from napari_graphwire.volume.reliability import gather_evidence, search_may_have_stuck
from napari_graphwire.volume.starts import poses_from_graph


def find_poses(
    problem: Problem,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    refined: bool,
    seed: int,
    progress: Progress = silent,
) -> tuple[Refined, dict[str, float]]:
    """Poses and the evidence on them, from (count, 2) first shifts and (edges,) weights."""
    degree = graph.degree(weight)
    connected = problem.usable * -np.expm1(
        -1e-9 - degree / (0.1 * np.quantile(degree, 0.75) + 1e-9)
    )

    def attempt(thorough: bool, progress: Progress) -> tuple[Refined, dict[str, float]]:
        share = 0.3 if refined else 0.9
        start = poses_from_graph(
            problem, shifts, graph, weight, seed, thorough, span(progress, 0, share)
        )
        # An average's contrast says little of its particle's.
        found = Refined(replace(start.fits, scale=np.ones(len(problem))), connected, Priors(), 0)
        if refined:
            found = refine(problem, found.fits, found.weight, span(progress, share, 0.9))
        progress("Checking the result", 0.9)
        counts = {
            "starts_tried": float(start.tried),
            "starts_agreeing": float(start.agreeing),
            "refinement_rounds": float(found.rounds),
        }
        if refined:
            counts["particle_share"] = float(found.genuine.sum() / problem.usable.sum())
        return found, gather_evidence(problem, found) | counts

    attempts = [attempt(False, span(progress, 0, 0.9))]
    if search_may_have_stuck(attempts[0][1]):
        attempts.append(attempt(True, span(progress, 0.9, 1)))
    return max(attempts, key=lambda pair: np.mean(np.maximum(pair[0].fits.evidence, 0)))
