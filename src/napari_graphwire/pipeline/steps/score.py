"""The score step: how likely each edge is to join two neighbouring views."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_graphwire.compute.blocks import chosen_cluster, map_blocks
from napari_graphwire.compute.threads import Result
from napari_graphwire.core.progress import Progress
from napari_graphwire.graph.structures import unchanged
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import signal_graph
from napari_graphwire.scorer.features import SignalGraph
from napari_graphwire.scorer.scoring import load_scorer

_MOST_EDGES_FOR_A_WORKER = 1_000_000  # more would take one thread too long, and too much memory


def score_edges(run: Run, progress: Progress) -> np.ndarray:
    assert run.prepared is not None and run.graph is not None
    settings = run.settings
    progress("Scoring edges", 0.0)
    if settings.method == "mfvdm":
        return unchanged(run.graph).score
    if settings.method == "paper":
        from napari_graphwire.scorer.paper import load_paper_scorer  # It loads torch.

        return np.asarray(load_paper_scorer(settings.scorer)(run.graph), np.float32)
    return with_whole_graph(load_scorer(settings.scorer).score, signal_graph(run), (), progress)


def with_whole_graph(
    function: Callable[..., Result], data: SignalGraph, others: tuple[Any, ...], progress: Progress
) -> Result:
    """`function(data, *others, progress)`. One of a cluster's workers takes it, if that can."""
    if chosen_cluster.get() is None or data.graph.edge_count > _MOST_EDGES_FOR_A_WORKER:
        return function(data, *others, progress)
    return next(map_blocks(function, [(data, *others)]))
