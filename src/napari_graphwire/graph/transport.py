"""Carry steerable signals along edges: the product with a graph's connection matrices."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.structures import Graph

ANGLE_STEPS = 1024
_CHUNK, _PATCH = 64, 400


@dataclass(frozen=True, eq=False)
class Arcs:
    """Both directions of every edge, grouped by the node they arrive at.

    Attributes:
        starts: (nodes + 1,) where each node's arcs begin.
        origin: (arcs,) the node an arc comes from.
        edge: (arcs,) its row in the graph.
        step: (arcs,) the turn that brings its origin onto its node, in `ANGLE_STEPS` of a circle.
        mirrored: (arcs,) bool.
        tour: (nodes,) an order in which neighbours come close together, and so stay in the cache.
    """

    starts: np.ndarray
    origin: np.ndarray
    edge: np.ndarray
    step: np.ndarray
    mirrored: np.ndarray
    tour: np.ndarray

    @property
    def node(self) -> np.ndarray:
        """(arcs,) the node an arc arrives at."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))


def arcs_of(graph: Graph) -> Arcs:
    order = _counting_order(np.concatenate([graph.source, graph.target]), graph.node_count)
    angle = np.concatenate([graph.angle, np.where(graph.mirrored, graph.angle, -graph.angle)])
    step = np.rint(angle[order] * (ANGLE_STEPS / (2 * np.pi))).astype(np.int32) % ANGLE_STEPS
    edge = (order % max(graph.edge_count, 1)).astype(np.int32)
    starts = np.concatenate([[0], np.cumsum(graph.degree())]).astype(np.int64)
    origin = np.concatenate([graph.target, graph.source])[order].astype(np.int32)
    return Arcs(starts, origin, edge, step, graph.mirrored[edge], _tour(starts, origin))


@kernel
def _tour(starts: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """An order of the nodes that visits neighbours together, in patches grown breadth first."""
    tour = np.empty(len(starts) - 1, np.int32)
    seen = np.zeros(len(tour), np.bool_)
    end = 0
    for seed in range(len(tour)):
        if seen[seed]:
            continue
        first = at = end
        tour[end], seen[seed] = seed, True
        end += 1
        while at < end < first + _PATCH:
            for node in origin[starts[tour[at]] : starts[tour[at] + 1]]:
                if not seen[node]:
                    tour[end], seen[node] = node, True
                    end += 1
            at += 1
    return tour


@kernel
def _counting_order(nodes: np.ndarray, node_count: int) -> np.ndarray:
    """A stable argsort in linear time."""
    place = np.zeros(node_count + 1, np.int64)
    for node in nodes:
        place[node + 1] += 1
    for node in range(node_count):
        place[node + 1] += place[node]
    order = np.empty(len(nodes), np.int64)
    for index, node in enumerate(nodes):
        order[place[node]] = index
        place[node] += 1
    return order


@lru_cache(maxsize=8)
def turn_table(frequencies: tuple[int, ...]) -> np.ndarray:
    """(ANGLE_STEPS, 2, components) cosines and sines of frequency times angle."""
    phase = np.outer(np.arange(ANGLE_STEPS) * 2 * np.pi / ANGLE_STEPS, frequencies)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1).astype(np.float32)


def split_parts(signals: np.ndarray) -> np.ndarray:
    """(nodes, components) complex to (nodes, 2, components) float32, which vectorises."""
    return np.stack([signals.real, signals.imag], axis=1).astype(np.float32, copy=False)


def transport(
    arcs: Arcs, weight: np.ndarray, signals: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """At each node, the sum of its neighbours' signals aligned to it, weighted by (arcs,)."""
    result = np.empty(signals.shape, np.complex64)
    weight = weight.astype(np.float32, copy=False)

    def fill(columns: slice) -> None:
        table = turn_table(tuple(frequencies[columns].tolist()))
        sums = transport_parts(arcs, weight, split_parts(signals[:, columns]), table)
        result.real[:, columns], result.imag[:, columns] = sums[:, 0], sums[:, 1]

    list(map_threads(fill, zip(blocks(len(frequencies), _CHUNK))))
    return result


def transport_parts(
    arcs: Arcs, weight: np.ndarray, parts: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """`transport` on one thread, for `split_parts` signals and their `turn_table`."""
    return _transport(
        arcs.tour, arcs.starts, arcs.origin, arcs.step, arcs.mirrored, weight, parts, table
    )


@kernel
def _transport(
    tour: np.ndarray,
    starts: np.ndarray,
    origin: np.ndarray,
    step: np.ndarray,
    mirrored: np.ndarray,
    weight: np.ndarray,
    parts: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    sums = np.empty(parts.shape, np.float32)
    width = parts.shape[2]
    real, imag = np.empty(width, np.float32), np.empty(width, np.float32)
    for node in tour:
        for c in range(width):
            real[c] = imag[c] = 0
        for arc in range(starts[node], starts[node + 1]):
            plain = weight[arc]
            if plain == 0:
                continue
            signed = -plain if mirrored[arc] else plain
            j, t = np.uint32(origin[arc]), np.uint32(step[arc])
            for c in range(width):
                x, y = plain * parts[j, 0, c], signed * parts[j, 1, c]
                real[c] += table[t, 0, c] * x + table[t, 1, c] * y
                imag[c] += table[t, 0, c] * y - table[t, 1, c] * x
        for c in range(width):  # Assigning whole rows would take seconds to compile.
            sums[node, 0, c], sums[node, 1, c] = real[c], imag[c]
    return sums


def edge_products(
    graph: Graph, signals: np.ndarray, others: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """(edges, 3) inner products across each edge, with the target aligned to the source.

    Columns: others with others, the source's signal with the target's other, and the reverse.
    """
    step = np.rint(graph.angle * (ANGLE_STEPS / (2 * np.pi))).astype(np.int32) % ANGLE_STEPS
    shared = (split_parts(signals), split_parts(others), turn_table(tuple(frequencies.tolist())))
    jobs = [
        (graph.source[rows], graph.target[rows], step[rows], graph.mirrored[rows])
        for rows in blocks(graph.edge_count, 50_000)
    ]
    return np.concatenate(list(map_threads(_edge_products, jobs, shared)))


@kernel
def _edge_products(
    source: np.ndarray,
    target: np.ndarray,
    step: np.ndarray,
    mirrored: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    products = np.empty((len(source), 3), np.float32)
    for edge in range(len(source)):
        i, j, t = np.uint32(source[edge]), np.uint32(target[edge]), np.uint32(step[edge])
        sign = np.float32(-1 if mirrored[edge] else 1)
        both = forward = backward = np.float32(0)
        for c in range(a.shape[2]):
            cos, sin = table[t, 0, c], table[t, 1, c]
            ax, ay = (
                cos * a[j, 0, c] + sin * sign * a[j, 1, c],
                cos * sign * a[j, 1, c] - sin * a[j, 0, c],
            )
            bx, by = (
                cos * b[j, 0, c] + sin * sign * b[j, 1, c],
                cos * sign * b[j, 1, c] - sin * b[j, 0, c],
            )
            both += b[i, 0, c] * bx + b[i, 1, c] * by
            forward += a[i, 0, c] * bx + a[i, 1, c] * by
            backward += b[i, 0, c] * ax + b[i, 1, c] * ay
        products[edge, 0], products[edge, 1], products[edge, 2] = both, forward, backward
    return products


def neighbor_means(
    arcs: Arcs, weight: np.ndarray, signals: np.ndarray, frequencies: np.ndarray, own: float = 0.0
) -> np.ndarray:
    """Each node's mean of its aligned neighbours by (edges,) weights, and of itself by `own`."""
    arc_weight = weight[arcs.edge]
    total = np.bincount(arcs.node, arc_weight, len(signals)) + own + 1e-6
    sums = transport(arcs, arc_weight, signals, frequencies) + np.float32(own) * signals
    return sums / total[:, None].astype(np.float32)
