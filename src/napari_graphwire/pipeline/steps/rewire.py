"""The rewire step: cut the edges that score low, and add missing ones."""

from dataclasses import replace

from napari_graphwire.core.progress import Progress
from napari_graphwire.graph.cutting import rewire
from napari_graphwire.graph.structures import Rewiring, unchanged
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import graph_members, signal_graph
from napari_graphwire.pipeline.steps.score import with_whole_graph
from napari_graphwire.scorer.cut_and_add import cut_and_add
from napari_graphwire.scorer.scoring import load_scorer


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
    others = run.scores, load_scorer(settings.scorer), settings.threshold
    rewiring = with_whole_graph(cut_and_add, signal_graph(run), others, progress)
    graph = rewiring.graph.renumbered(graph_members(run), run.particles.count)
    return replace(rewiring, graph=graph)
