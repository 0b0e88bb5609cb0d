"""The rewire step: cut the edges that score low, add missing ones, and make 2D classes."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.cutting import rewire
from napari_graphwire.graph.structures import Rewiring, Status, unchanged
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.classify import as_decided, classify
from napari_graphwire.pipeline.steps.graph import graph_members, signal_graph
from napari_graphwire.pipeline.steps.realign import as_realigned
from napari_graphwire.pipeline.steps.score import with_whole_graph
from napari_graphwire.scorer.cut_and_add import cut_and_add
from napari_graphwire.scorer.scoring import load_scorer


def rewire_and_classify(run: Run, _: Handover, progress: Progress) -> Run:
    assert run.graph is not None
    centred = as_realigned(run)
    rewiring = rewire_edges(centred, span(progress, 0, 0.7))
    run = replace(run, rewiring=_since_first_graph(rewiring, run.graph.edge_count))
    classes = classify(replace(centred, rewiring=rewiring), span(progress, 0.7, 1))
    return replace(run, classes_2d=classes)


def follow_decisions(run: Run, _: Handover, progress: Progress) -> Run:
    """The 2D classes under the manual decisions, which may also have been undone."""
    if run.classes_2d is None or (run.decisions == Decisions() and run.earlier is None):
        return run
    progress("Averaging 2D classes", 0.0)
    return replace(run, classes_2d=as_decided(run))


def rewire_edges(run: Run, progress: Progress) -> Rewiring:
    assert run.prepared is not None and run.graph is not None and run.scores is not None
    settings = run.settings
    if settings.method == "mfvdm":
        return unchanged(run.graph)
    if settings.method == "paper":
        from napari_graphwire.scorer.paper import load_paper_scorer  # It loads torch.

        scorer = load_paper_scorer(settings.scorer)
        return rewire(run.graph, scorer, settings.threshold, settings.seed, progress)
    progress("Rewiring", 0.0)
    rows = graph_members(run)
    fit = run.realigned.fit[rows] if run.realigned else None
    others = run.scores, load_scorer(settings.scorer), settings.threshold, fit
    rewiring = with_whole_graph(cut_and_add, signal_graph(run), others, progress)
    return replace(rewiring, graph=rewiring.graph.renumbered(rows, run.particles.count))


def _since_first_graph(edges: Rewiring, first_count: int) -> Rewiring:
    """Later edges than the first graph's were added if they are there, and else never were."""
    later = np.arange(edges.graph.edge_count) >= first_count
    rows, new = ~later | (edges.status != Status.REMOVED), later & (edges.status == Status.KEPT)
    status, rounds = np.where(new, np.int8(Status.ADDED), edges.status), edges.round + 2 * new
    return Rewiring(
        edges.graph.select(rows), edges.score[rows], status[rows], rounds[rows].astype(np.int32)
    )
