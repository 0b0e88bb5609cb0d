"""Nearest neighbours of steerable signals, up to turns and mirror images."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import inner, kernel
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.in_plane import match_all, match_pairs, match_powers
from napari_graphwire.graph.structures import Graph, graph_from_pairs

POOL = 4_000
_STRIP = 256
MESSAGE = "Finding neighbours"
_POOL_PER_NEIGHBOR = 8  # a pool holds at least so many candidates for each neighbour
_LEAST_POOL_SHARE = 0.15  # noise scatters the best matches, so a smaller pool misses many
# Pooling is quicker than all pairs once there are so many pools' worth of nodes.
_POOLING_PAYS = 3.5
_CELLS_PER_POOL = 12  # so many cells share the nodes of one pool
_CELL_NODES, _MANY_CELLS = 150, 300  # a large graph has cells of this size, up to this number
_LEAST_SPARE, _MOST_SPARE = 0.25, 2.0  # for each neighbour
_SPARE_COUNT, _SPARE_GROWTH = 10_000, 0.85  # past so many nodes, spares grow with this power


class Matching(NamedTuple):
    """The nodes and their affinity, as `nearest_neighbors` is given them."""

    signals: np.ndarray
    frequencies: np.ndarray
    offset: np.ndarray
    power: bool


def nearest_neighbors(
    signals: np.ndarray,
    frequencies: np.ndarray,
    neighbors: int,
    offset: np.ndarray | None = None,
    power: bool = False,
    pool: int = POOL,
    progress: Progress = silent,
) -> Graph:
    """Join each of (nodes, components) signals to those of highest affinity.

    The affinity of two nodes is their match, by `match_all` or with `power` by `match_powers`, less
    the (nodes,) `offset` of each. An offset of half the squared length gives the aligned distance.
    All pairs are compared while that is cheap; past that, each node meets a `pool` of likely ones.
    """
    count = len(signals)
    signals = signals.astype(np.complex64)
    offset = np.zeros(count, np.float32) if offset is None else offset.astype(np.float32)
    neighbors = min(neighbors, count - 1)
    kept = neighbors if power else min(neighbors + _spares(neighbors, count), count - 1)
    matching = Matching(signals, frequencies, offset, power)
    pool = max(pool, _POOL_PER_NEIGHBOR * neighbors, int(_LEAST_POOL_SHARE * count))
    if count <= _POOLING_PAYS * pool:
        value, code = best_of_all(matching, kept, progress)
    else:
        value, code = _pooled(matching, kept, pool, progress)
    partners, mirrored = code >> 1, (code & 1).astype(bool)
    jobs = ((rows, partners[rows], mirrored[rows]) for rows in blocks(count, 1024))
    parts = map_blocks(_match_finely, jobs, (signals, frequencies))
    match, angle = map(np.concatenate, zip(*parts, strict=True))
    affinity = value if power else match - offset[:, None] - offset[partners]
    best = np.argsort(-affinity, axis=1, kind="stable")[:, :neighbors]
    columns = (np.take_along_axis(c, best, axis=1) for c in (partners, mirrored, angle, affinity))
    return graph_from_pairs(count, np.arange(count)[:, None], *columns)


def _spares(neighbors: int, count: int) -> int:
    """How many more candidates to align finely.

    The grid of angles blurs the ranking, and the more so the closer the best matches lie.
    """
    crowding = max(1, count / _SPARE_COUNT) ** _SPARE_GROWTH
    return int(neighbors * min(_LEAST_SPARE * crowding, _MOST_SPARE))


def _match_finely(
    rows: slice,
    partners: np.ndarray,
    mirrored: np.ndarray,
    signals: np.ndarray,
    frequencies: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    return match_pairs(signals[rows], signals, frequencies, partners, mirrored)


@movable("in_plane")
def best_of_all(
    matching: Matching, kept: int, progress: Progress = silent
) -> tuple[np.ndarray, np.ndarray]:
    """`best_among` for all nodes.

    Each strip of rows meets the rows from itself on; a match serves both of its nodes.
    """
    nodes = np.arange(len(matching.signals))
    value, code = _empty_heaps(len(nodes), kept)
    jobs = [(nodes[rows], nodes[rows.start :]) for rows in blocks(len(nodes), _STRIP)]
    for (rows, columns), matches in zip(jobs, map_blocks(_match, jobs, (matching,)), strict=True):
        _offer(value, code, value[:, 0].copy(), rows, columns, matches, True)
        progress(MESSAGE, 1 - (1 - rows[-1] / len(nodes)) ** 2)
    return value, code


def _pooled(
    matching: Matching, kept: int, pool: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Group the nodes by the random landmark that each matches best. A group is compared only with
    the `pool` nodes that match its landmark best.
    """
    count = len(matching.signals)
    nodes = np.arange(count)
    cells = max(_CELLS_PER_POOL * count // pool, min(count // _CELL_NODES, _MANY_CELLS))
    landmarks = np.random.default_rng(0).choice(count, cells, replace=False)
    likeness = np.empty((cells, count), np.float16)
    home = np.empty(count, int)
    jobs = [(nodes[rows], landmarks) for rows in blocks(count, 4 * _STRIP)]
    for (rows, _), matches in zip(jobs, map_blocks(_match, jobs, (matching,)), strict=True):
        best = matches.max(axis=0)
        spread = best.std(axis=1, keepdims=True) + 1e-20
        likeness[:, rows] = ((best - best.max(axis=1, keepdims=True)) / spread).T
        home[rows] = best.argmax(axis=1)
        progress(MESSAGE, 0.1 * rows[-1] / count)
    jobs = []
    for cell in range(cells):
        members = np.flatnonzero(home == cell)
        likely = np.sort(np.argpartition(-likeness[cell].astype(np.float32), pool)[:pool])
        jobs += [(members[rows], likely) for rows in blocks(len(members), 2 * _STRIP)]
    value, code = _empty_heaps(count, kept)
    for done, best in enumerate(map_blocks(best_among, jobs, (matching, kept))):
        value[jobs[done][0]], code[jobs[done][0]] = best
        progress(MESSAGE, 0.1 + 0.9 * done / len(jobs))
    return value, code


@movable("in_plane")
def best_among(
    rows: np.ndarray, columns: np.ndarray, matching: Matching, kept: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (rows, kept) affinities and codes of each row's best matches, in no order.

    A code is 2 * partner + mirrored.
    """
    (value, code), matches = _empty_heaps(len(rows), kept), _match(rows, columns, matching)
    _offer(value, code, value[:, 0].copy(), rows, columns, matches, False)
    return value, code


def _empty_heaps(count: int, kept: int) -> tuple[np.ndarray, np.ndarray]:
    return np.full((count, kept), -np.inf, np.float32), np.zeros((count, kept), np.int32)


def _match(rows: np.ndarray, columns: np.ndarray, matching: Matching) -> np.ndarray:
    signals, frequencies, offset, power = matching
    matches = (match_powers if power else match_all)(signals[rows], signals[columns], frequencies)
    return matches - (offset[rows, None] + offset[columns])


@kernel
def _offer(
    value: np.ndarray,
    code: np.ndarray,
    floor: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    matches: np.ndarray,
    both_ways: bool,
) -> None:
    """Offer matches to each node's heap of its best, whose worst is its `floor`.

    There is a heap for each node if matches serve `both_ways`, and else for each of `rows`.
    """
    for a in range(len(rows)):
        i = rows[a]
        own = np.uint32(i if both_ways else a)
        for b in range(len(columns)):
            j, plain, flipped = np.uint32(columns[b]), matches[0, a, b], matches[1, a, b]
            match = max(plain, flipped)
            if match > floor[own] and (j > i if both_ways else j != i):
                floor[own] = _replace_worst(value[own], code[own], match, 2 * j + (flipped > plain))
            if both_ways and match > floor[j] and j > i:
                floor[j] = _replace_worst(value[j], code[j], match, 2 * i + (flipped > plain))


@inner
def _replace_worst(value: np.ndarray, code: np.ndarray, new_value: float, new_code: int) -> float:
    """Sift a new entry down from the root of a min-heap; returns the new minimum."""
    at = 0
    while 2 * at + 1 < len(value):
        child = 2 * at + 1
        child += value[min(child + 1, len(value) - 1)] < value[child]  # without a branch
        if value[child] >= new_value:
            break
        value[at], code[at] = value[child], code[child]
        at = child
    value[at], code[at] = new_value, new_code
    return value[0]
