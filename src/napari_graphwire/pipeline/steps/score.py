"""The score step: how likely each edge is to join two neighbouring views."""

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.graph.structures import unchanged
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.graph import signal_graph
from napari_graphwire.scorer.scoring import load_scorer


def score_edges(run: Run, progress: Progress) -> np.ndarray:
    assert run.prepared is not None and run.graph is not None
    settings = run.settings
    progress("Scoring edges", 0.0)
    if settings.method == "mfvdm":
        return unchanged(run.graph).score
    if settings.method == "paper":
        from napari_graphwire.scorer.paper import load_paper_scorer  # It loads torch.

        return np.asarray(load_paper_scorer(settings.scorer)(run.graph), np.float32)
    return load_scorer(settings.scorer).score(signal_graph(run), progress)
