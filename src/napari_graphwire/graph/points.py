"""The nearest-neighbour graph of points."""

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.structures import Graph, graph_from_pairs


def knn_graph(points: np.ndarray, neighbors: int) -> Graph:
    """Join each of (count, dimensions) points to its nearest; affinity is minus the distance."""
    points = np.asarray(points, float)
    if points.ndim != 2 or points.shape[1] == 0:
        raise GraphwireError(f"Points must have the shape (count, dimensions), not {points.shape}.")
    if not 0 < neighbors < len(points):
        raise GraphwireError(
            f"{len(points)} points cannot have {neighbors} neighbours each. Add points, or ask for "
            "at least one neighbour and fewer than there are points."
        )
    broken = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(broken):
        raise GraphwireError(f"Point {broken[0]} has a NaN or infinite coordinate. Remove it.")
    distances, nearest = KDTree(points).query(points, neighbors + 1)
    own = np.arange(len(points))[:, None]
    return graph_from_pairs(len(points), own, nearest, affinity=-distances)
