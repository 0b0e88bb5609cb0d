"""Why an edge looks right or wrong, read from the graph that the scorer was given."""

from dataclasses import dataclass

import numpy as np

from napari_graphwire.graph.structures import Graph
from napari_graphwire.review.placed_graph import PlacedGraph

AGREEMENT_DEG = 20


@dataclass(frozen=True, eq=False)
class Triangles:
    """The surroundings of one edge.

    Attributes:
        shared: The nodes that are neighbours of both ends.
        misfit_deg: For each, how far the in-plane angles round that triangle are from adding up to
            nothing; 180 where the mirror flags contradict each other.
        only_first, only_second: The other neighbours of each end.
        links: (n, 2) the edges among all those neighbours.
    """

    shared: np.ndarray
    misfit_deg: np.ndarray
    only_first: np.ndarray
    only_second: np.ndarray
    links: np.ndarray

    @property
    def agreeing(self) -> np.ndarray:
        return self.misfit_deg <= AGREEMENT_DEG

    @property
    def possible(self) -> int:
        """The most neighbours that the two ends could share."""
        return len(self.shared) + min(len(self.only_first), len(self.only_second))


def turns_onto(graph: Graph, rows: np.ndarray, node: int) -> tuple[np.ndarray, np.ndarray]:
    """The angles and mirror flags that lay the other end of each of a node's edges onto it."""
    angle, mirrored = graph.angle[rows], graph.mirrored[rows]
    return np.where((graph.source[rows] == node) | mirrored, angle, -angle), mirrored


def edge_triangles(placed: PlacedGraph, row: int, first: int | None = None) -> Triangles:
    """The neighbourhood of an edge in the first graph; `first` is one end, else the source."""
    graph, edge = placed.graph, np.array([row])
    first = placed.pair(row)[0] if first is None else first
    second = int(placed.other_ends(edge, first)[0])
    rows = [placed.rows_at(end) for end in (first, second)]
    rows = [found[(found < placed.first_count) & (found != row)] for found in rows]
    near_first, near_second = placed.other_ends(rows[0], first), placed.other_ends(rows[1], second)
    shared, at_first, at_second = np.intersect1d(near_first, near_second, return_indices=True)

    direct, direct_flip = turns_onto(graph, rows[0][at_first], first)
    inner, inner_flip = turns_onto(graph, rows[1][at_second], second)
    outer, outer_flip = turns_onto(graph, edge, first)
    detour = outer + np.where(outer_flip, -inner, inner)
    misfit = np.abs(np.angle(np.exp(1j * (detour - direct)), deg=True))
    misfit[direct_flip != (inner_flip ^ outer_flip)] = 180

    nearby = np.zeros(graph.node_count, bool)
    nearby[near_first] = nearby[near_second] = True
    source, target = graph.source[: placed.first_count], graph.target[: placed.first_count]
    inside = nearby[source] & nearby[target]
    return Triangles(
        shared,
        misfit,
        np.setdiff1d(near_first, shared),
        np.setdiff1d(near_second, shared),
        np.stack([source[inside], target[inside]], axis=1),
    )


def subgraph_layout(triangles: Triangles) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours, and (n, 2) places for them when the edge runs from (-1, 0) to (1, 0).

    Shared neighbours lie above and below the edge, and the others behind their own end.
    """
    shared = _disc(len(triangles.shared)) * [0.45, 0.75]
    shared[:, 1] += np.copysign(0.22, shared[:, 1])
    left, right = (
        _disc(len(nodes)) * [0.55, 0.9] + [side * 1.75, 0]
        for side, nodes in ((-1, triangles.only_first), (1, triangles.only_second))
    )
    nodes = np.concatenate([triangles.shared, triangles.only_first, triangles.only_second])
    return nodes, np.concatenate([shared, left, right])


def _disc(count: int) -> np.ndarray:
    index = np.arange(count)
    turn = 1 + np.pi * (3 - np.sqrt(5)) * index
    radius = np.sqrt((index + 0.5) / max(count, 1))
    return radius[:, None] * np.stack([np.cos(turn), np.sin(turn)], axis=1)
