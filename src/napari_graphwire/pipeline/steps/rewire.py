"""The rewire step: cut the edges that score low, and add missing ones."""

from dataclasses import replace

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.cutting import rewire
from napari_graphwire.graph.structures import Rewiring, unchanged
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.classify import classify
from napari_graphwire.pipeline.steps.graph import graph_members, signal_graph
from napari_graphwire.pipeline.steps.score import with_whole_graph
from napari_graphwire.scorer.cut_and_add import cut_and_add
from napari_graphwire.scorer.scoring import load_scorer


def rewire_edges(run: Run, progress: Progress) -> Run:
    """`run` with its rewiring, and with the 2D classes of the rewired graph."""
    run = replace(run, rewiring=rewiring_of(run, span(progress, 0, 0.8)))
    progress("Averaging 2D classes", 0.8)
    return replace(run, classes_2d=classify(run))


def rewiring_of(run: Run, progress: Progress) -> Rewiring:
    assert run.prepared is not None and run.graph is not None and run.scores is not None
    settings = run.settings
    if settings.method == "mfvdm":
        return unchanged(run.graph)
    if settings.method == "paper":
        from napari_graphwire.scorer.paper import load_paper_scorer  # It loads torch.

        scorer = load_paper_scorer(settings.scorer)
        return rewire(run.graph, scorer, settings.threshold, settings.seed, progress)
    progress("Rewiring", 0.0)
    others = run.scores, load_scorer(settings.scorer), settings.threshold
    rewiring = with_whole_graph(cut_and_add, signal_graph(run), others, progress)
    graph = rewiring.graph.renumbered(graph_members(run), run.particles.count)
    return replace(rewiring, graph=graph)
