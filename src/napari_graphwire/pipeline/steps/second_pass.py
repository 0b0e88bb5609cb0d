"""The second pass: the graph again, on particles that the first map has centred and sorted."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import build_graph
from napari_graphwire.pipeline.steps.prepare import described
from napari_graphwire.pipeline.steps.rewire import rewire_edges
from napari_graphwire.pipeline.steps.score import score_edges
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined

# Any one of these makes a second pass worth its time. Lengths are in particle radii.
_MOVED, _JUNK_SHARE, _RADIUS_CHANGE = 0.06, 0.12, 0.2


def second_pass_pays(run: Run, found: Refined) -> bool:
    """Whether the map has moved the particles, found junk or changed the radius by enough."""
    assert run.prepared is not None
    prepared, box = run.prepared, run.prepared.box
    junk = _junk(run, found)
    if prepared.left_out is not None or np.sum(~junk) <= 2 * run.settings.neighbors:
        return False
    moves = (
        np.linalg.norm(found.fits.shifts - prepared.origins / box, axis=1) / found.radius_fraction
    )
    return bool(
        np.sqrt(np.average(moves**2, weights=found.weight)) > _MOVED
        or np.mean(junk & (found.genuine < 0.5)) > _JUNK_SHARE
        or abs(prepared.radius_px / box / found.radius_fraction - 1) > _RADIUS_CHANGE
    )


def second_pass(run: Run, problem: Problem, found: Refined, progress: Progress) -> Run:
    """`run` with new components, graph, scores, rewiring and classes. No pose enters them."""
    assert run.prepared is not None
    progress("Building the graph again", 0.0)
    junk, box = _junk(run, found), run.prepared.box
    fields = described(problem.observed, found.fits.shifts, found.radius_fraction, box, ~junk)
    run = replace(run, prepared=replace(run.prepared, left_out=junk, **fields))
    run = replace(run, graph=build_graph(run, span(progress, 0.1, 0.4)))
    run = replace(run, scores=score_edges(run, span(progress, 0.4, 0.6)))
    return rewire_edges(run, span(progress, 0.6, 1))


def _junk(run: Run, found: Refined) -> np.ndarray:
    """(count,) the boxes that do not fit the map.

    Manual decisions can be undone, so their particles stay in the graph.
    """
    junk = found.graph_trust < TRUSTED
    junk[[*run.decisions.excluded, *(end for edge in run.decisions.keep for end in edge)]] = False
    return junk
