"""Split a rewired graph into communities of particles with one view.

The graph is first cut into cells, each aligned by its edges' angles. K-means then evens them out,
up to turns and mirror images. It works on each particle's average over its neighbours, which is far
less noisy than its own image. Particles that the rewiring has left with few edges, as it does with
junk, are clustered apart.
"""

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.graph.cells import Members, cells_round
from napari_graphwire.graph.in_plane import match_all, match_pairs
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import arcs_of, edge_products, neighbor_means

MAX_CLASSES = 100
_LOOSE_CLASSES = 12, 40  # the range of those that the particles with few edges may have
_LOOSE_DETAIL, _LOOSE_FREQUENCIES = 0.5, 7
_CLASS_ENERGY = 5000  # the signal that a clear average needs, in noise variances
_CLASS_SIZES = (20, 70)  # the range of the mean size that follows from that
_SMALLEST = 0.25  # of the mean size; a smaller community is dissolved
CONNECTED = 0.08  # of the upper quartile of degrees; a particle with less has few edges
_ROUNDS, _SAMPLE = 10, 6000  # of k-means, and the particles that its centres are fitted to


def class_size(signal_power: np.ndarray, frequencies: np.ndarray) -> int:
    """How many particles make a class. Strong ones need fewer, so their views can be closer."""
    return int(np.clip(clear_count(signal_power, frequencies), *_CLASS_SIZES))


def clear_count(signal_power: np.ndarray, frequencies: np.ndarray) -> float:
    """How many particles it takes for a clear average."""
    return float(_CLASS_ENERGY / (signal_power[frequencies > 0].sum() + 1e-9))


def connection(graph: Graph) -> np.ndarray:
    """(count,) each particle's number of edges, from 0 up to 1 for the better connected."""
    degree = graph.degree()
    return np.minimum(degree / np.quantile(degree[degree > 0], 0.75), 1)


def find_communities(
    graph: Graph,
    weight: np.ndarray,
    signals: np.ndarray,
    frequencies: np.ndarray,
    size: int,
    seed: int,
) -> Members:
    """Communities of about `size`, from (edges,) weights and (count, components) signals."""
    means = neighbor_means(arcs_of(graph), weight, signals, frequencies, own=1.0)
    power = np.sum(np.abs(means) ** 2, axis=1)
    match = edge_products(graph, means, means, frequencies)[:, 0]
    length = np.maximum(power[graph.source] + power[graph.target] - 2 * match, 1e-6)
    loose, rng = connection(graph) < CONNECTED, np.random.default_rng(seed)
    found = Members(*(np.zeros(len(means), kind) for kind in (np.int32, np.float32, bool)))
    used = 0
    of_loose = int(np.clip(MAX_CLASSES * loose.mean(), *_LOOSE_CLASSES))
    kinds = (
        (loose, of_loose, *_by_power(means, frequencies)),
        (~loose, MAX_CLASSES, means, frequencies),
    )
    for chosen, most, means, frequencies in kinds:
        if not len(rows := rng.permutation(np.flatnonzero(chosen))):
            continue
        count = int(np.clip(len(rows) // size, 1, most - used))
        cells = cells_round(graph, length, np.sort(rows[:count]))
        aligned = laid(means, cells, frequencies)
        centres = np.array(
            [aligned[chosen & (cells.label == n)].mean(axis=0) for n in range(count)]
        )
        centres = _k_means(means[rows[:_SAMPLE]], centres, frequencies)
        nearest = nearest_centres(means[rows], centres, frequencies)
        label, found.angle[rows], found.mirrored[rows] = nearest
        found.label[rows] = used + label
        used += count
    return found._replace(label=np.unique(found.label, return_inverse=True)[1])


def _by_power(signals: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Signals and frequencies in which the power at each low frequency counts, and a turn less.

    A lone box's angle is mostly noise. Its power tells a particle from ice or an aggregate.
    """
    bands = np.equal.outer(frequencies, np.arange(_LOOSE_FREQUENCIES) + 1)
    amplitudes = np.sqrt(np.abs(signals) ** 2 @ bands)
    both = np.hstack([amplitudes, signals * np.where(frequencies, _LOOSE_DETAIL, 1)])
    return both.astype(np.complex64), np.pad(frequencies, (_LOOSE_FREQUENCIES, 0))


def laid(signals: np.ndarray, members: Members, frequencies: np.ndarray) -> np.ndarray:
    """Each particle's signal, laid onto its community."""
    flipped = np.where(members.mirrored[:, None], signals.conj(), signals)
    turns = np.exp(-1j * members.angle[:, None] * np.arange(frequencies[-1] + 1))
    return flipped * turns.astype(np.complex64)[:, frequencies]


def _k_means(signals: np.ndarray, centres: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Better centres, and perhaps fewer, for signals in a random order.

    In the first half of the rounds, each community that is dissolved lets a large one split.
    """
    count = len(centres)
    for index in range(_ROUNDS):
        members = nearest_centres(signals, centres, frequencies)
        aligned = laid(signals, members, frequencies)
        groups = [aligned[members.label == label] for label in range(len(centres))]
        groups = [group for group in groups if len(group) >= _SMALLEST * len(signals) / count]
        while len(groups) < count and index < _ROUNDS // 2:
            groups.sort(key=len)
            groups += np.array_split(groups.pop(), 2)
        centres = np.array([group.mean(axis=0) for group in groups])
    return centres


def community_centres(signals: np.ndarray, members: Members, frequencies: np.ndarray) -> np.ndarray:
    """(communities, components) the mean of each one's signals."""
    aligned, labels = laid(signals, members, frequencies), range(members.label.max() + 1)
    return np.array([aligned[members.label == label].mean(axis=0) for label in labels])


def nearest_centres(signals: np.ndarray, centres: np.ndarray, frequencies: np.ndarray) -> Members:
    jobs = ((signals[rows],) for rows in blocks(len(signals), 1024))
    parts = map_blocks(_nearest, jobs, (centres, frequencies))
    return Members(*map(np.concatenate, zip(*parts, strict=True)))


def _nearest(signals: np.ndarray, centres: np.ndarray, frequencies: np.ndarray) -> Members:
    half_length = np.sum(np.abs(centres) ** 2, axis=1) / 2
    closeness = np.hstack(list(match_all(signals, centres, frequencies) - half_length))
    mirrored, label = np.divmod(closeness.argmax(axis=1)[:, None], len(centres))
    angle = match_pairs(signals, centres, frequencies, label, mirrored)[1]
    # That angle lays the centre onto the particle. With a flip, it is its own inverse.
    return Members(label[:, 0], np.where(mirrored, angle, -angle)[:, 0], mirrored[:, 0] == 1)
