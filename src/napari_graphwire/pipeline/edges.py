"""The steps that score the graph's edges and rewire it."""

from dataclasses import replace

import numpy as np

from napari_graphwire.graph.graph import Rewiring, unchanged
from napari_graphwire.graph.rewire import rewire
from napari_graphwire.pipeline.neighbors import graph_members, signal_graph
from napari_graphwire.pipeline.state import Run
from napari_graphwire.progress import Progress
from napari_graphwire.scorer.paper import load_paper_scorer
from napari_graphwire.scorer.rewiring import cut_and_add
from napari_graphwire.scorer.walk_pooling import load_walk_pooling


def score_edges(run: Run, progress: Progress) -> np.ndarray:
    assert run.prepared is not None and run.graph is not None
    settings = run.settings
    progress("Scoring edges", 0.0)
    if settings.method == "mfvdm":
        return unchanged(run.graph).score
    if settings.method == "paper":
        return np.asarray(load_paper_scorer(settings.scorer)(run.graph), np.float32)
    return load_walk_pooling(settings.scorer).score(signal_graph(run), progress)


def rewire_edges(run: Run, progress: Progress) -> Rewiring:
    assert run.prepared is not None and run.graph is not None and run.scores is not None
    settings = run.settings
    if settings.method == "mfvdm":
        return unchanged(run.graph)
    if settings.method == "paper":
        scorer = load_paper_scorer(settings.scorer)
        return rewire(run.graph, scorer, settings.threshold, settings.seed, progress)
    model = load_walk_pooling(settings.scorer)
    rewiring = cut_and_add(signal_graph(run), run.scores, model, settings.threshold, progress)
    graph = rewiring.graph.renumbered(graph_members(run), run.particles.count)
    return replace(rewiring, graph=graph)
