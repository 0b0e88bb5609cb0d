"""An undirected graph whose edges carry an in-plane alignment, and its rewired form."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Graph:
    """Each pair of nodes has at most one edge, stored with `source < target`.

    An edge says: flip the target's y axis if `mirrored`, turn it by `angle` from x towards y, and
    it looks like the source. In poses, `source ~ in_plane(angle, mirrored) @ target`.

    Attributes:
        source, target: (edges,) int32.
        mirrored: (edges,) bool.
        angle: (edges,) float32 radians.
        affinity: (edges,) float32; larger for nodes that look more alike.
    """

    node_count: int
    source: np.ndarray
    target: np.ndarray
    mirrored: np.ndarray
    angle: np.ndarray
    affinity: np.ndarray

    @property
    def edge_count(self) -> int:
        return len(self.source)

    @property
    def keys(self) -> np.ndarray:
        """(edges,) int64, unique to each pair of nodes."""
        return self.source.astype(np.int64) * self.node_count + self.target

    def degree(self, weight: np.ndarray | None = None) -> np.ndarray:
        """(nodes,) edges at each node, or the sum of their weights."""
        ends = (self.source, self.target)
        return np.add(*(np.bincount(end, weight, self.node_count) for end in ends))

    def select(self, rows: slice | np.ndarray) -> Self:
        """The graph of the edges given by a mask or by indices."""
        return type(self)(self.node_count, *(column[rows] for column in self._columns()))

    def extended(self, other: Self) -> Self:
        """This graph's edges, then those of `other` between pairs that it does not join."""
        new = other.select(~is_among(other.keys, self.keys))
        columns = zip(self._columns(), new._columns(), strict=True)
        return type(self)(self.node_count, *map(np.concatenate, columns))

    def rows_of(self, other: Self) -> np.ndarray:
        """The rows at which this graph has the edges of `other`. It must have them all."""
        order = np.argsort(keys := self.keys)
        return order[np.searchsorted(keys[order], other.keys)]

    def renumbered(self, numbers: np.ndarray, node_count: int) -> Self:
        """The same edges, with node i called `numbers[i]`. That must keep their ends in order."""
        ends = (numbers[end].astype(np.int32) for end in (self.source, self.target))
        return type(self)(node_count, *ends, *self._columns()[2:])

    def among(self, nodes: np.ndarray) -> tuple[Self, np.ndarray]:
        """The graph on some nodes, given in rising order, and (edges,) which edges it keeps."""
        inside = np.isin(np.arange(self.node_count), nodes)
        kept = inside[self.source] & inside[self.target]
        return self.select(kept).renumbered(np.cumsum(inside) - 1, len(nodes)), kept

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.source, self.target, self.mirrored, self.angle, self.affinity


def is_among(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`np.isin`, but several times as quick on keys that are nearly in order."""
    if not len(known):
        return np.zeros(len(keys), bool)
    known = np.sort(known)
    return known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] == keys


def graph_from_pairs(
    node_count: int,
    first: np.ndarray,
    second: np.ndarray,
    mirrored: np.ndarray | bool = False,
    angle: np.ndarray | float = 0.0,
    affinity: np.ndarray | float = 1.0,
) -> Graph:
    """Build a graph from directed pairs, whose `angle` takes `second` onto `first`.

    The arrays are broadcast together. Self-loops are dropped, and of repeated pairs the one with
    the highest affinity stays. Edges come out sorted by source, then target.
    """
    first, second, flipped, turn, alike = (
        np.ravel(column) for column in np.broadcast_arrays(first, second, mirrored, angle, affinity)
    )
    source, target = np.minimum(first, second), np.maximum(first, second)
    keys = source.astype(np.int64) * node_count + target
    order = _best_of_each(keys, alike)
    order = order[(source != target)[order]]
    turn = np.where((first > second) & ~flipped.astype(bool), -turn, turn)
    return Graph(
        node_count,
        source[order].astype(np.int32),
        target[order].astype(np.int32),
        flipped[order].astype(bool),
        turn[order].astype(np.float32),
        alike[order].astype(np.float32),
    )


def _best_of_each(keys: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """For each key in rising order, the first of its rows that have the highest merit."""
    order = np.argsort(keys)
    if not len(order):
        return order
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    merit = np.nan_to_num(merit[order], nan=-np.inf)
    best = np.repeat(np.maximum.reduceat(merit, starts), np.diff(starts, append=len(order)))
    return np.minimum.reduceat(np.where(merit == best, order, len(order)), starts)


class Status(IntEnum):
    KEPT = 0
    REMOVED = 1
    ADDED = 2


@dataclass(frozen=True, eq=False)
class Rewiring:
    """What became of each edge.

    Attributes:
        graph: The edges that the scorer was first given, in their order, then the added ones.
        score: (edges,) float32, the scorer's first score of each; NaN where no scorer ran.
        status: (edges,) int8 `Status`.
        round: (edges,) int32, the round from 1 that removed or added the edge; 0 if kept.
    """

    graph: Graph
    score: np.ndarray
    status: np.ndarray
    round: np.ndarray

    @property
    def final(self) -> Graph:
        return self.graph.select(self.status != Status.REMOVED)

    def with_added(self, edges: Graph, in_round: int) -> Self:
        """This, and those of `edges` that are new to it: added, without a score."""
        graph = self.graph.extended(edges)
        new = (0, graph.edge_count - self.graph.edge_count)
        return type(self)(
            graph,
            np.pad(self.score, new, constant_values=np.nan),
            np.pad(self.status, new, constant_values=Status.ADDED),
            np.pad(self.round, new, constant_values=in_round),
        )

    def per_round(self, status: Status) -> np.ndarray:
        """(rounds,) how many edges were removed, or added, in rounds 1, 2, ..."""
        rounds = int(self.round.max(initial=0))
        return np.bincount(self.round[self.status == status], minlength=rounds + 1)[1:]


def final_degree(edges: Rewiring) -> np.ndarray:
    """`edges.final.degree()`, without a copy of what may be millions of edges."""
    degree = -edges.graph.select(np.flatnonzero(edges.status == Status.REMOVED.value)).degree()
    for end in (edges.graph.source, edges.graph.target):
        np.add.at(degree, end, 1)
    return degree


def unchanged(graph: Graph, score: np.ndarray | None = None) -> Rewiring:
    """A rewiring that keeps every edge."""
    count = graph.edge_count
    score = np.full(count, np.nan, np.float32) if score is None else score
    return Rewiring(graph, score, np.zeros(count, np.int8), np.zeros(count, np.int32))
