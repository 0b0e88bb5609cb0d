"""Carry steerable signals along edges: the product with a graph's connection matrices."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.lanes import (
    WIDTH,
    add,
    add_product,
    aligned_empty,
    load,
    multiply,
    repeat,
    store,
    subtract,
)
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.structures import Graph

ANGLE_STEPS = 1024
_PATCH = 400  # nodes that the tour visits together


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

    @cached_property
    def node(self) -> np.ndarray:
        """(arcs,) the node an arc arrives at."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))


def arcs_of(graph: Graph) -> Arcs:
    # Making a sparse matrix is a stable sort in linear time.
    nodes, count = np.concatenate([graph.source, graph.target]), 2 * graph.edge_count
    entries = np.ones(count, bool), (nodes, np.arange(count, dtype=np.int32))
    by_node = sparse.csr_array(entries, (graph.node_count, max(count, 1)))
    order, starts = by_node.indices, by_node.indptr.astype(np.int64)
    angle = np.concatenate([graph.angle, np.where(graph.mirrored, graph.angle, -graph.angle)])
    edge = np.tile(np.arange(graph.edge_count, dtype=np.int32), 2)[order]
    origin = np.concatenate([graph.target, graph.source])[order].astype(np.int32)
    tour = np.empty(graph.node_count, np.int32)
    _tour(starts, origin, np.zeros(graph.node_count, bool), tour)
    return Arcs(starts, origin, edge, angle_steps(angle[order]), graph.mirrored[edge], tour)


def angle_steps(angle: np.ndarray) -> np.ndarray:
    """Radians as the nearest of `ANGLE_STEPS`."""
    return np.rint(angle * (ANGLE_STEPS / (2 * np.pi))).astype(np.int32) & (ANGLE_STEPS - 1)


@kernel
def _tour(starts: np.ndarray, origin: np.ndarray, seen: np.ndarray, tour: np.ndarray) -> None:
    """An order of the nodes that visits neighbours together, in patches grown breadth first."""
    end = 0
    for seed in range(len(tour)):
        if seen[seed]:
            continue
        first = at = end
        tour[end], seen[seed] = seed, True
        end += 1
        while at < end < first + _PATCH:
            for arc in range(starts[tour[at]], starts[tour[at] + 1]):
                node = origin[arc]
                if not seen[node]:
                    tour[end], seen[node] = node, True
                    end += 1
            at += 1


@lru_cache(maxsize=32)
def turn_table(frequencies: tuple[int, ...]) -> np.ndarray:
    """(ANGLE_STEPS, 2, components) cosines and sines of frequency times angle."""
    phase = np.outer(np.arange(ANGLE_STEPS) * 2 * np.pi / ANGLE_STEPS, frequencies)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1).astype(np.float32)


def split_parts(signals: np.ndarray) -> np.ndarray:
    """(nodes, components) complex to (nodes, 2, components) float32, which vectorises."""
    return np.stack([signals.real, signals.imag], axis=1).astype(np.float32, copy=False)


@movable("edges")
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

    list(map_threads(fill, zip(blocks(len(frequencies), WIDTH))))
    return result


@movable("edges")
def transport_parts(
    arcs: Arcs, weight: np.ndarray, parts: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """`transport` on one thread, for `split_parts` signals and their `turn_table`."""
    sums, columns = np.empty(parts.shape, np.float32), (arcs.origin, arcs.step, arcs.mirrored)
    for lanes in blocks(parts.shape[2], WIDTH):
        own, turns = _in_lanes(parts[..., lanes]), _in_lanes(table[..., lanes])
        own_sums = aligned_empty(own.size).reshape(own.shape)
        _transport(arcs.tour, arcs.starts, *columns, weight, own, turns, own_sums)
        sums[..., lanes] = own_sums[..., : lanes.stop - lanes.start]
    return sums


def _in_lanes(parts: np.ndarray) -> np.ndarray:
    """(rows, 2, up to WIDTH) as (rows, 2, WIDTH), filled up with zeros."""
    padded = aligned_empty(len(parts) * 2 * WIDTH).reshape(-1, 2, WIDTH)
    padded[..., : parts.shape[2]], padded[..., parts.shape[2] :] = parts, 0
    return padded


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
    sums: np.ndarray,
) -> None:
    """For `WIDTH` components, whose sums stay in registers."""
    row = 2 * WIDTH
    for node in tour:
        x_cos = y_sin = y_cos = x_sin = repeat(0)
        for arc in range(starts[node], starts[node + 1]):
            plain = weight[arc]
            if plain == 0:
                continue
            signed = -plain if mirrored[arc] else plain
            x = multiply(load(parts, row * origin[arc]), repeat(plain))
            y = multiply(load(parts, row * origin[arc] + WIDTH), repeat(signed))
            cos, sin = load(table, row * step[arc]), load(table, row * step[arc] + WIDTH)
            x_cos, y_sin = add_product(x_cos, x, cos), add_product(y_sin, y, sin)
            y_cos, x_sin = add_product(y_cos, y, cos), add_product(x_sin, x, sin)
        store(sums, row * node, add(x_cos, y_sin))
        store(sums, row * node + WIDTH, subtract(y_cos, x_sin))


@movable("edges")
def edge_products(
    graph: Graph, signals: np.ndarray, others: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    """(edges, 3) inner products across each edge, with the target aligned to the source.

    Columns: others with others, the source's signal with the target's other, and the reverse.
    """
    step, products = angle_steps(graph.angle), np.empty((graph.edge_count, 3), np.float32)
    shared = (split_parts(signals), split_parts(others), turn_table(tuple(frequencies.tolist())))
    jobs = [
        (graph.source[rows], graph.target[rows], step[rows], graph.mirrored[rows], products[rows])
        for rows in blocks(graph.edge_count, 50_000)
    ]
    list(map_threads(_edge_products, jobs, shared))
    return products


@kernel
def _edge_products(
    source: np.ndarray,
    target: np.ndarray,
    step: np.ndarray,
    mirrored: np.ndarray,
    products: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    table: np.ndarray,
) -> None:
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


@movable("edges")
def neighbor_means(
    arcs: Arcs, weight: np.ndarray, signals: np.ndarray, frequencies: np.ndarray, own: float = 0.0
) -> np.ndarray:
    """Each node's mean of its aligned neighbours by (edges,) weights, and of itself by `own`."""
    arc_weight = weight[arcs.edge]
    total = np.bincount(arcs.node, arc_weight, len(signals)) + own + 1e-6
    sums = transport(arcs, arc_weight, signals, frequencies) + np.float32(own) * signals
    return sums / total[:, None].astype(np.float32)
