"""Walk counts between the two ends of an edge, with the edge and without it.

A walk of at most 2h steps between two nodes never leaves their h-hop subgraph, so counting on the
whole graph gives the entries of that subgraph's matrix powers without extracting it.
"""

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.kernels import allocating_kernel
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.structures import Graph

_PAIRS_PER_BLOCK = 2048


def walk_features(
    graph: Graph,
    first: np.ndarray,
    second: np.ndarray,
    hops: int = 2,
    progress: Progress = silent,
) -> np.ndarray:
    """(pairs, 2, 2 hops - 1) numbers of walks of 2 to 2 hops steps between distinct nodes.

    `[:, 0]` counts with the pair joined and `[:, 1]` with it apart, whichever the graph has. It is
    fastest with equal `first` nodes next to each other.
    """
    starts, neighbors = _adjacency(graph.node_count, graph.source, graph.target)
    first, second = np.asarray(first, np.uint32), np.asarray(second, np.uint32)
    features = np.empty((len(first), 2, 2 * hops - 1))
    parts = blocks(len(first), _PAIRS_PER_BLOCK)
    pairs = ((first[part], second[part]) for part in parts)
    counted = map_threads(_count_walks, pairs, (starts, neighbors, hops))
    for part, walks in zip(parts, counted, strict=True):
        features[part] = _with_and_without(walks)
        progress("Counting walks", part.stop / len(first))
    return features


def edge_subgraph(
    graph: Graph, first: int, second: int, hops: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes within `hops` of either of two nodes, and the rows of the edges among them."""
    import torch
    from torch_geometric.utils import k_hop_subgraph

    ends = torch.from_numpy(np.stack([graph.source, graph.target]).astype(np.int64))
    both_ways = torch.cat([ends, ends.flip(0)], dim=1)
    nodes, _, _, inside = k_hop_subgraph(
        [int(first), int(second)], hops, both_ways, num_nodes=graph.node_count
    )
    return nodes.numpy(), np.flatnonzero(inside[: graph.edge_count].numpy())


def _with_and_without(walks: np.ndarray) -> np.ndarray:
    """Features from (steps, pairs, 2, 2) walk counts among each pair's two nodes."""
    joined = walks[1, :, 0, 1] > 0
    sign = np.where(joined, -1.0, 1.0)[:, None, None]
    # Toggling the edge changes the walks that cross it; split each at its first crossing.
    crossing = sign * walks[..., ::-1]
    toggled = walks.copy()
    for steps in range(1, len(walks)):
        for before in range(steps):
            lead, rest = crossing[before], toggled[steps - 1 - before]
            toggled[steps] += lead[:, :, :1] * rest[:, :1] + lead[:, :, 1:] * rest[:, 1:]
    given, other = walks[2:, :, 0, 1], toggled[2:, :, 0, 1]
    return np.stack([np.where(joined, given, other).T, np.where(joined, other, given).T], axis=1)


@allocating_kernel
def _adjacency(
    node_count: int, source: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Node n's neighbours are `neighbors[starts[n]:starts[n + 1]]`."""
    starts = np.zeros(node_count + 1, np.int64)
    for edge in range(len(source)):
        starts[source[edge] + 1] += 1
        starts[target[edge] + 1] += 1
    starts = np.cumsum(starts)
    free = starts.copy()
    neighbors = np.empty(2 * len(source), np.uint32)
    for edge in range(len(source)):
        for here, there in ((source[edge], target[edge]), (target[edge], source[edge])):
            neighbors[free[here]] = there
            free[here] += 1
    return starts, neighbors


@allocating_kernel
def _spread(
    node: int,
    starts: np.ndarray,
    neighbors: np.ndarray,
    counts: np.ndarray,
    reached: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Refill `counts[t]` with the t-step walks from `node`; they end at `reached[t, :sizes[t]]`."""
    for steps in range(len(counts)):
        for end in reached[steps, : sizes[steps]]:
            counts[steps, end] = 0
    counts[0, node], reached[0, 0], sizes[0] = 1, node, 1
    for steps in range(1, len(counts)):
        level, ends, size = counts[steps], reached[steps], np.uint64(0)
        for here in reached[steps - 1, : sizes[steps - 1]]:
            ways = counts[steps - 1, here]
            for slot in range(np.uint64(starts[here]), np.uint64(starts[here + 1])):
                there = neighbors[slot]
                ends[size] = there
                size += np.uint64(level[there] == 0)
                level[there] += ways
        sizes[steps] = size


@allocating_kernel
def _count_walks(
    first: np.ndarray, second: np.ndarray, starts: np.ndarray, neighbors: np.ndarray, hops: int
) -> np.ndarray:
    """(2 hops + 1, pairs, 2, 2): each pair's block of the adjacency's powers.

    Walks spread `hops` steps from both ends and meet in the middle.
    """
    counts = np.zeros((2, hops + 1, len(starts)), np.int32)
    reached = np.zeros((2, hops + 1, len(starts)), np.uint32)
    sizes = np.zeros((2, hops + 1), np.int64)
    walks = np.zeros((2 * hops + 1, len(first), 2, 2))
    for pair in range(len(first)):
        if pair == 0 or first[pair] != first[pair - 1]:
            _spread(first[pair], starts, neighbors, counts[0], reached[0], sizes[0])
        _spread(second[pair], starts, neighbors, counts[1], reached[1], sizes[1])
        for steps in range(2 * hops + 1):
            near, far = steps // 2, steps - steps // 2
            for a, b in ((0, 0), (0, 1), (1, 1)):
                if a == b and steps == 2 * hops:
                    continue  # No feature depends on the longest closed walks.
                total = 0.0
                for middle in reached[a, near, : sizes[a, near]]:
                    total += float(counts[a, near, middle]) * counts[b, far, middle]
                walks[steps, pair, a, b] = walks[steps, pair, b, a] = total
    return walks
