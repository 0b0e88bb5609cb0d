"""Signals and walks carried along a graph's edges."""

import math

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.gpu.tensors import download, resident, unit_phases, upload
from napari_graphwire.graph.connection_walks import WALK_FREQUENCIES
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import ANGLE_STEPS, Arcs, turn_table

_VALUES_AT_ONCE = 2**23
_WALKS_AT_ONCE = 2**21


def _brought(signals: Tensor, mirrored: Tensor, turns: Tensor) -> Tensor:
    """Flipped where mirrored, then turned by rows of a `turn_table`."""
    flipped = torch.where(mirrored[:, None], signals.conj(), signals)
    return flipped * torch.complex(turns[:, 0], -turns[:, 1])


def _turns_at(frequencies: np.ndarray) -> Tensor:
    return resident(turn_table(tuple(frequencies.tolist())))


def _transported(arcs: Arcs, weights: Tensor, signals: Tensor, table: Tensor) -> Tensor:
    """(nodes, components, 2) real and imaginary parts."""
    columns = (arcs.node, arcs.origin, arcs.step, arcs.mirrored)
    node, origin, step, mirrored = map(resident, columns)
    sums = weights.new_zeros(*signals.shape, 2)
    for rows in blocks(len(weights), _VALUES_AT_ONCE // signals.shape[1]):
        values = _brought(signals[origin[rows]], mirrored[rows], table[step[rows]])
        sums.index_add_(0, node[rows], torch.view_as_real(values * weights[rows, None]))
    return sums


def transport(
    arcs: Arcs, weight: np.ndarray, signals: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    sums = _transported(arcs, upload(weight), upload(signals) + 0j, _turns_at(frequencies))
    return download(torch.view_as_complex(sums))


def transport_parts(
    arcs: Arcs, weight: np.ndarray, parts: np.ndarray, table: np.ndarray
) -> np.ndarray:
    signals = torch.complex(*upload(parts).unbind(1))
    return download(_transported(arcs, upload(weight), signals, resident(table)).transpose(1, 2))


def neighbor_means(
    arcs: Arcs, weight: np.ndarray, signals: np.ndarray, frequencies: np.ndarray, own: float = 0.0
) -> np.ndarray:
    return download(means_of(arcs, upload(weight), upload(signals) + 0j, frequencies, own))


def means_of(
    arcs: Arcs, weight: Tensor, signals: Tensor, frequencies: np.ndarray, own: float = 0.0
) -> Tensor:
    arc_weight = weight.float()[resident(arcs.edge)]
    sums = torch.view_as_complex(_transported(arcs, arc_weight, signals, _turns_at(frequencies)))
    return (sums + own * signals) / (node_sums(arcs, arc_weight) + own + 1e-6)[:, None]


def node_sums(arcs: Arcs, values: Tensor) -> Tensor:
    """(nodes, ...) from the (arcs, ...) values that arrive at each."""
    sums = values.new_zeros(len(arcs.tour), *values.shape[1:])
    return sums.index_add_(0, resident(arcs.node), values)


def edge_products(
    graph: Graph, signals: np.ndarray, others: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    return download(products_across(graph, upload(signals), upload(others), frequencies))


def products_across(graph: Graph, a: Tensor, b: Tensor, frequencies: np.ndarray) -> Tensor:
    source, target, mirrored = map(resident, (graph.source, graph.target, graph.mirrored))
    step = (resident(graph.angle) * (ANGLE_STEPS / (2 * math.pi))).round().long() % ANGLE_STEPS
    table = _turns_at(frequencies)
    products = table.new_empty(graph.edge_count, 3)
    for rows in blocks(graph.edge_count, _VALUES_AT_ONCE // len(frequencies)):
        i, j, how = source[rows], target[rows], (mirrored[rows], table[step[rows]])
        far_a, far_b = _brought(a[j], *how), _brought(b[j], *how)
        for column, (near, far) in enumerate(((b[i], far_b), (a[i], far_b), (b[i], far_a))):
            products[rows, column] = (near.conj() * far).real.sum(dim=1)
    return products


def walk_sums(arcs: Arcs, weight: np.ndarray) -> np.ndarray:
    return download(walks_along(arcs, upload(weight)))


def walks_along(arcs: Arcs, weight: Tensor) -> Tensor:
    """For a block of nodes, the two-step walks are laid out in a table by their far end.

    The walks of three steps along an edge are those, read at the neighbours of its other node.
    """
    count, degree = len(arcs.tour), np.diff(arcs.starts)
    columns = (arcs.starts, arcs.node, arcs.origin, arcs.step, arcs.mirrored, arcs.edge)
    starts, node, origin, step, mirrored, edge = map(resident, columns)
    weights, code = weight[edge], 2 * origin + mirrored
    onward_counts = degree[arcs.origin]
    sums, speed = weights.new_zeros(len(weight), 2, 6), upload(np.array([0, *WALK_FREQUENCIES]))

    def turns(steps: Tensor) -> Tensor:
        return unit_phases(steps[:, None] * speed % ANGLE_STEPS * (2 * math.pi / ANGLE_STEPS))

    def columns_of(agreeing: Tensor, others: Tensor) -> Tensor:
        turning = torch.view_as_real(agreeing[:, 1:]).flatten(1)
        return torch.cat([agreeing[:, :1].real, turning, others[:, :1].real], dim=1)

    size = max(1, min(_VALUES_AT_ONCE // count, _WALKS_AT_ONCE * count // (degree @ degree + 1)))
    for nodes in blocks(count, size):
        own = slice(int(arcs.starts[nodes.start]), int(arcs.starts[nodes.stop]))
        repeats, total = upload(onward_counts[own]), int(onward_counts[own].sum())
        first = torch.repeat_interleave(repeats, output_size=total)
        skipped = starts[origin[own]] - (repeats.cumsum(0) - repeats)
        second = torch.arange(total, device=first.device) + skipped[first]
        row, flip = (node[own] - nodes.start) * 2 * count, mirrored[own][first].long()
        ends = row[first] + (code[second] ^ flip)
        angle = turns(step[own][first] + (1 - 2 * flip) * step[second])
        walks = weights[own][first] * weights[second] * (origin[second] != node[own][first])
        table = weights.new_zeros((nodes.stop - nodes.start) * 2 * count, 3, 2)
        table.index_add_(0, ends, torch.view_as_real(angle * walks[:, None]))
        reached, at = torch.view_as_complex(table), row + code[own]

        two = columns_of(reached[at] * turns(step[own]).conj(), reached[at ^ 1])
        onward = columns_of(reached[ends] * angle.conj(), reached[ends ^ 1]) * weights[second, None]
        three = torch.zeros_like(two).index_add_(0, first, onward)
        square = torch.zeros_like(two[:, 0]).index_add_(0, first, weights[second] ** 2)
        over_edge = weights[own] * (square - weights[own] ** 2)
        three -= over_edge[:, None] * upload(np.array([1.0, 1, 0, 1, 0, 0]))
        from_source = (origin[own] > node[own])[:, None, None]
        sums.index_add_(0, edge[own], torch.stack([two, three], dim=1) * from_source)
    return sums
