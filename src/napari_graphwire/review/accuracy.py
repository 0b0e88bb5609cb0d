"""Precision and recall of the cuts, where true or imported poses say which edges are wrong."""

import numpy as np

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Graph
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.placed_graph import edge_lengths, reference_poses

GOOD_DEG, SPURIOUS_DEG = 10, 30


def edge_truth(run: Run) -> tuple[np.ndarray, np.ndarray] | None:
    """Which edges of the first graph are (good, spurious); None without reference poses.

    Edges between the two limits are neither.
    """
    angles = reference_angles(run, run.graph) if run.graph else None
    return None if angles is None else (angles < GOOD_DEG, angles > SPURIOUS_DEG)


def reference_angles(run: Run, graph: Graph) -> np.ndarray | None:
    """(edges,) degrees between the reference views, if there are any.

    It is infinite to a box without a reference pose, and between two simulated classes.
    """
    if (poses := reference_poses(run)) is None:
        return None
    angles = edge_lengths(graph, poses[:, 2], symmetry_group(run.symmetry))
    if (classes := run.particles.table.get("graphwireTrueClass")) is not None:
        angles[classes.to_numpy()[graph.source] != classes.to_numpy()[graph.target]] = np.inf
    return np.where(np.isnan(angles), np.inf, angles)


def precision_recall(
    cut: np.ndarray, good: np.ndarray, spurious: np.ndarray
) -> tuple[float, float]:
    """The share of judged cuts that were spurious, and of spurious edges that were cut.

    Either is NaN where there is nothing to take a share of.
    """
    hits, judged, wrong = (
        np.count_nonzero(mask) for mask in (cut & spurious, cut & (good | spurious), spurious)
    )
    return hits / judged if judged else np.nan, hits / wrong if wrong else np.nan
