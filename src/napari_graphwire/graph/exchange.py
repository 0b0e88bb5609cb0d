"""Other libraries' graphs: their edges as pairs, and the same kind of graph back."""

import copy
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.structures import Graph, graph_from_pairs

Rebuild = Callable[[np.ndarray, np.ndarray], Any]
"""From (pairs,) bool `kept` and (pairs,) scores to a graph of the input's kind."""


def unpack(graph: Any) -> tuple[np.ndarray, Rebuild]:
    """The (pairs, 2) edges of an edge list, a sparse matrix or a torch-geometric `Data`."""
    if sparse.issparse(graph):
        return _unpack_sparse(graph)
    # Whoever holds a `Data` has imported its module, which is too slow to import for the others.
    geometric = sys.modules.get("torch_geometric.data")
    if geometric is not None and isinstance(graph, geometric.Data):
        return _unpack_data(graph)
    return _unpack_list(graph)


def simple_graph(pairs: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The graph of (pairs, 2) node labels, and each pair's row in it: -1 for a self-loop.

    Nodes are renumbered without gaps, and repeats in either direction are one edge.
    """
    labels, nodes = np.unique(pairs, return_inverse=True)
    first, second = np.sort(nodes.reshape(-1, 2)).T
    graph = graph_from_pairs(len(labels), first, second)
    rows = np.searchsorted(graph.keys, first * len(labels) + second)
    return graph, np.where(first == second, -1, rows)


def graph_from_neighbors(classes: np.ndarray, reflections: np.ndarray) -> Graph:
    """The graph of ASPIRE's (images, width) neighbour lists. Affinity is minus the rank."""
    count = len(classes)
    if classes.ndim != 2 or classes.shape != reflections.shape or classes.dtype.kind not in "iu":
        raise GraphwireError(
            "Give the integer classes and the reflections that ASPIRE's classify() returns, both "
            f"of the shape (images, neighbours), not {classes.shape} and {reflections.shape}."
        )
    if not np.all((classes >= 0) & (classes < count)):
        raise GraphwireError(
            f"The lists name images outside their {count} rows. Give the list of every image."
        )
    own, rank = np.arange(count)[:, None], np.arange(classes.shape[1])
    return graph_from_pairs(count, own, classes, reflections, affinity=-rank)


def neighbor_lists(graph: Graph, width: int) -> tuple[np.ndarray, np.ndarray]:
    """(nodes, width) ASPIRE classes and reflections: each node, then its neighbours by affinity.

    A short list is filled with the nodes that share most neighbours, and then repeats itself.
    """
    count = graph.node_count
    sign = np.where(graph.mirrored, -1.0, 1.0)

    def symmetric(values: np.ndarray) -> sparse.csr_array:
        upper = sparse.csr_array((values, (graph.source, graph.target)), (count, count))
        return upper + upper.T

    links = symmetric(sign)
    # Steps of this size outrank any count of shared neighbours.
    step = 2.0 * count
    direct = symmetric(sign * step * (2 + graph.affinity.astype(float) - graph.affinity.min()))
    classes, reflections = np.empty((count, width), int), np.empty((count, width), bool)
    for block in blocks(count, 1024):
        merit = direct[block] + links[block] @ links
        for row, node in enumerate(range(block.start, block.stop)):
            entries = slice(*merit.indptr[row : row + 2])
            others, values = merit.indices[entries], merit.data[entries]
            best = np.argsort(-np.abs(values), kind="stable")
            best = best[others[best] != node]
            classes[node] = np.resize(np.append(node, others[best]), width)
            reflections[node] = np.resize(np.append(False, values[best] < 0), width)
    return classes, reflections


def _unpack_list(edges: Any) -> tuple[np.ndarray, Rebuild]:
    try:
        pairs = np.asarray(edges)
    except ValueError:
        pairs = np.empty(0, object)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise GraphwireError(
            f"Cannot read a {type(edges).__name__} of shape {pairs.shape} as edges. Give (source, "
            "target) pairs of shape (edges, 2), a scipy sparse matrix or a torch-geometric Data."
        )
    labels = np.array(pairs.tolist()) if pairs.dtype == object else pairs
    valid = np.frompyfunc(_is_label, 1, 1)(pairs) if pairs.dtype.kind not in "iuU" else True
    if not np.all(valid):
        row = np.argmin(np.all(valid, axis=1))
        raise GraphwireError(
            f"Edge {row} is {pairs[row].tolist()}. Name nodes by whole numbers or by strings."
        )

    def rebuild(kept: np.ndarray, scores: np.ndarray) -> Any:
        if isinstance(edges, list | tuple):
            return type(edges)(edge for edge, stays in zip(edges, kept, strict=True) if stays)
        return edges[kept]

    return labels, rebuild


def _is_label(value: Any) -> bool:
    is_number = isinstance(value, int | float | np.number)
    return isinstance(value, str) or (is_number and float(value).is_integer())


def _unpack_sparse(matrix: Any) -> tuple[np.ndarray, Rebuild]:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise GraphwireError(f"An adjacency matrix must be square, and this is {matrix.shape}.")
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    pairs = np.column_stack([entries.row, entries.col])

    def rebuild(kept: np.ndarray, scores: np.ndarray) -> Any:
        return type(matrix)(type(entries)((entries.data[kept], pairs[kept].T), matrix.shape))

    return pairs, rebuild


def _unpack_data(data: Any) -> tuple[np.ndarray, Rebuild]:
    import torch

    if data.edge_index is None:
        raise GraphwireError("This Data has no edge_index. Build its graph first.")

    def rebuild(kept: np.ndarray, scores: np.ndarray) -> Any:
        device = data.edge_index.device
        scored = copy.copy(data)
        scored.edge_score = torch.from_numpy(scores).to(device)
        scored.num_nodes = data.num_nodes
        return scored.edge_subgraph(torch.from_numpy(kept).to(device))

    return data.edge_index.T.cpu().numpy(), rebuild
