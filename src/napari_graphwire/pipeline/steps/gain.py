"""What the rewiring has bought, as far as the images alone can tell."""

from collections.abc import Iterable

import numpy as np

from napari_graphwire.graph.structures import Graph
from napari_graphwire.pipeline.edge_weights import all_image_edges, average_weights
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.sorting.neighbourhoods import THRESHOLDS, Gain, recovered_signal

_SAMPLE = 200  # particles


def rewiring_gain(run: Run) -> Gain | None:
    """None for a method without a scorer. Boxes that are taken for junk do not count."""
    prepared, first, edges = run.prepared, run.graph, all_image_edges(run)
    assert prepared is not None and first is not None
    counted = first.degree() > 0
    counted[list(run.decisions.excluded)] = False
    rows = np.flatnonzero(counted & (run.realigned.fit >= TRUSTED if run.realigned else True))
    if np.isnan(edges.score).all() or not len(rows):
        return None
    rows, observed = rows[:: -(-len(rows) // _SAMPLE)], observations(run, prepared)

    def signal(origins: np.ndarray, graph: Graph, weights: Iterable[np.ndarray]) -> np.ndarray:
        own = np.isin(graph.source, rows) | np.isin(graph.target, rows)
        how = graph.select(own), np.array([weight[own] for weight in weights]), rows
        box = prepared.box
        return recovered_signal(observed, origins / box, prepared.radius_px / box, *how)

    before = signal(prepared.origins, first, [np.ones(first.edge_count, np.float32)])
    weights = average_weights(edges, run, [None, *THRESHOLDS])
    after = signal(run.graph_origins, edges.graph, weights) / (before + 1e-9)
    return Gain(float(after[0]), after[1:])
