"""Some of a run's particles as a data set, with their own radius, centres and graph."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.centring import centring_shifts
from napari_graphwire.pipeline.edge_weights import present_edges
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import build_graph
from napari_graphwire.pipeline.steps.prepare import described, measured_radius_px
from napari_graphwire.pipeline.steps.rewire import rewire_edges
from napari_graphwire.pipeline.steps.score import score_edges
from napari_graphwire.poses.problem import Problem
from napari_graphwire.sorting.search import Unsolved


def with_own_graph(run: Run, problem: Problem, rows: np.ndarray, progress: Progress) -> Unsolved:
    """The `rows` of `problem`, in rising order, as pose finding takes them."""
    assert run.prepared is not None
    progress("Building a graph for one class", 0.0)
    box = run.prepared.box
    part = replace(problem.part(rows), radius_fraction=measured_radius_px(run, rows) / box)
    shifts = np.zeros((len(problem), 2))
    shifts[rows] = centring_shifts(part.observed, part.centres, part.radius_fraction)
    fields = described(problem.observed, shifts, part.radius_fraction, box, rows)
    others = ~np.isin(np.arange(len(problem)), rows)
    neighbors = min(run.settings.neighbors, len(rows) // 4)
    run = replace(
        run,
        prepared=replace(run.prepared, left_out=others, **fields),
        realigned=None,
        settings=run.settings.model_copy(update={"neighbors": neighbors}),
    )
    run = replace(run, graph=build_graph(run, span(progress, 0.2, 0.5)))
    run = replace(run, scores=score_edges(run, span(progress, 0.5, 0.7)))
    graph, weight = present_edges(rewire_edges(run, span(progress, 0.7, 1)), run.settings)
    return Unsolved(part, shifts[rows], graph.among(rows)[0], weight)
