"""The graph of like conformations, its rewiring, and the orders in which it puts the particles.

A particle whose view hides the motion lies near the middle of the coordinates, whatever its state.
Its edges are short cuts across the manifold.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.special import expit

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.graph.points import knn_graph
from napari_graphwire.graph.structures import Graph, Rewiring, Status, is_among
from napari_graphwire.motion.prior import Likelihoods, Prior

_NEIGHBORS = 12
_PRIOR_ODDS = 0.05  # that any two particles are in one state
_MOST_CUT = 0.5  # where the motion is faint, no edge is sure, and the better ones stay
_WEAK_EDGE = 0.02  # the weight that a cut edge keeps, so that no particle is left alone
_EIGENVECTORS = 4


def rewired_states(readings: Likelihoods, points: np.ndarray) -> Rewiring:
    """Join (count, modes) points to their nearest, cut the doubtful edges and add surer ones."""
    first = knn_graph(points, _NEIGHBORS)
    further = knn_graph(points, 2 * _NEIGHBORS)
    further = further.select(~is_among(further.keys, first.keys))
    score, offered = (_same_state(graph, readings) for graph in (first, further))
    is_cut = score < min(0.5, np.quantile(score, _MOST_CUT))
    added = offered > np.median(score[~is_cut])
    status = np.append(np.where(is_cut, Status.REMOVED, Status.KEPT), [Status.ADDED] * added.sum())
    graph, score = first.extended(further.select(added)), np.append(score, offered[added])
    return Rewiring(graph, score, status.astype(np.int8), (status != Status.KEPT).astype(np.int32))


def _same_state(graph: Graph, readings: Likelihoods) -> np.ndarray:
    """(edges,) the probability that two images show one state, and not two that are unrelated."""
    prior = Prior.gaussian(readings.information.shape[1])
    alone, odds = prior.gain(readings), np.empty(graph.edge_count, np.float32)
    for rows in blocks(graph.edge_count, 20_000):
        ends = graph.source[rows], graph.target[rows]
        both = Likelihoods(*(column[ends[0]] + column[ends[1]] for column in readings))
        odds[rows] = prior.gain(both) - alone[ends[0]] - alone[ends[1]]
    return expit(odds + np.float32(np.log(_PRIOR_ODDS)))


def slowest_changes(edges: Rewiring, rewired: bool) -> np.ndarray:
    """(count, 4) the functions that change least along the edges, after rewiring or before it."""
    graph, count = edges.graph, edges.graph.node_count
    weight = np.where(edges.status == Status.REMOVED, _WEAK_EDGE, 1.0)
    weight = weight if rewired else (edges.status != Status.ADDED).astype(float)
    links = sparse.coo_array((weight, (graph.source, graph.target)), (count, count))
    degree = graph.degree(weight)
    # The added degree keeps a few stray particles from owning an eigenvector.
    scale = (degree + _WEAK_EDGE * degree.mean()) ** -0.5
    matrix = (links + links.T).tocsr() * scale[:, None] * scale
    vectors = eigsh(matrix, _EIGENVECTORS + 1, which="LA", tol=1e-4, v0=np.ones(count))[1]
    return (vectors * scale[:, None])[:, -2::-1]
