"""The steps that score the graph's edges and rewire it."""

import numpy as np

from napari_graphwire.graph.graph import Rewiring, unchanged
from napari_graphwire.graph.rewire import rewire
from napari_graphwire.pipeline.neighbors import signal_graph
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
    data = signal_graph(run.prepared, run.graph, settings.neighbors)
    return load_walk_pooling(settings.scorer).score(data, progress)


def rewire_edges(run: Run, progress: Progress) -> Rewiring:
    assert run.prepared is not None and run.graph is not None and run.scores is not None
    settings = run.settings
    if settings.method == "mfvdm":
        return unchanged(run.graph)
    if settings.method == "paper":
        scorer = load_paper_scorer(settings.scorer)
        return rewire(run.graph, scorer, settings.threshold, settings.seed, progress)
    data = signal_graph(run.prepared, run.graph, settings.neighbors)
    model = load_walk_pooling(settings.scorer)
    return cut_and_add(data, run.scores, model, settings.threshold, progress)
