"""Vector diffusion maps (Singer and Wu), at one frequency or many (Fan and Zhao).

On the graph doubled with mirror nodes, an eigenvector's value at a mirror node is the conjugate
of that at its node. So each eigenproblem is real and symmetric, of twice the node count.
"""

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.graph.neighbors import nearest_neighbors
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import Arcs, arcs_of, transport_parts, turn_table

EIGENPAIRS = 50
_FILTER_DEGREE, _MAX_SWEEPS = 6, 12
_FIRST_CUT = 0.2  # the first sweep damps eigenvalues below this
_EVENING_STEPS = 40
_MIN_EIGENPAIRS = 6  # the fewest that describe a sphere of views


def top_eigenpairs(
    arcs: Arcs, weight: np.ndarray, frequency: int, count: int, tolerance: float = 1e-2
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (count,) and vectors (nodes, count) complex64 of a connection matrix.

    The matrix has the (arcs,) weights, normalised by degree on both sides. The method is subspace
    iteration with a Chebyshev filter, each sweep starting from the last one's Ritz vectors.
    """
    node_count = len(arcs.starts) - 1
    node = arcs.node
    scale = (np.bincount(node, weight, node_count) + 1e-6) ** -0.5
    normalised = (weight * scale[node] * scale[arcs.origin]).astype(np.float32)
    width = min(-(-(count + 8) // 16) * 16, 2 * node_count)
    table = turn_table((frequency,) * width)

    def apply(block: np.ndarray) -> np.ndarray:
        parts = np.ascontiguousarray(block).reshape(node_count, 2, width)
        return transport_parts(arcs, normalised, parts, table).reshape(-1, width)

    block = np.random.default_rng(frequency).standard_normal((2 * node_count, width), np.float32)
    product, cut = apply(block), _FIRST_CUT
    for _ in range(_MAX_SWEEPS):
        centre, radius = (cut - 1) / 2, (cut + 1) / 2  # damps -1 to cut
        previous, block = block, (product - centre * block) / radius
        for _ in range(_FILTER_DEGREE - 1):
            previous, block = block, (apply(block) - centre * block) * (2 / radius) - previous
        block = _orthonormal(block)
        product = apply(block)
        values, rotation = (part[..., ::-1].copy() for part in np.linalg.eigh(block.T @ product))
        block, product = block @ rotation, product @ rotation
        residual = np.linalg.norm((product - block * values)[:, :count], axis=0)
        cut = float(np.clip(values[-1], 0, 0.99))
        if (residual * np.maximum(values[:count], 0) ** 4).max() < tolerance * values[0] ** 4:
            break
    parts = block.reshape(node_count, 2, width)[..., :count]
    return values[:count], (parts[:, 0] + 1j * parts[:, 1]).astype(np.complex64)


def _orthonormal(block: np.ndarray) -> np.ndarray:
    wide = block.astype(float)
    wide /= np.linalg.norm(wide, axis=0)
    values, axes = np.linalg.eigh(wide.T @ wide)
    return (wide @ (axes * np.maximum(values, 1e-12) ** -0.5)).astype(np.float32)


def mfvdm(
    graph: Graph,
    neighbors: int,
    top_frequency: int = 10,
    progress: Progress = silent,
) -> Graph:
    """New neighbours and angles from the diffusion at frequencies 1 to `top_frequency`.

    A top frequency of 1 is plain VDM.
    """
    arcs = arcs_of(graph)
    arc_weight = np.ones(len(arcs.edge))
    # A small graph resolves fewer modes; the rest would only repeat its mistakes.
    eigenpairs = int(np.clip(graph.node_count // neighbors, _MIN_EIGENPAIRS, EIGENPAIRS))
    jobs = [(arcs, arc_weight, k, eigenpairs) for k in range(1, top_frequency + 1)]
    maps = []
    for values, vectors in map_threads(top_eigenpairs, jobs):
        maps.append(vectors * np.maximum(values, 0) ** 2)
        progress("Diffusing angles", 0.6 * len(maps) / len(jobs))
    own = np.sum([np.sum(np.abs(block) ** 2, axis=1) ** 2 for block in maps], axis=0)
    signals = np.hstack(maps) / (own[:, None] + 1e-30) ** 0.25
    frequencies = np.repeat(np.arange(1, top_frequency + 1), maps[0].shape[1])
    return nearest_neighbors(
        signals, frequencies, neighbors, power=True, progress=span(progress, 0.6, 1)
    )


def spectral_frames(graph: Graph, weight: np.ndarray | None = None, count: int = 3) -> np.ndarray:
    """(nodes, count) top eigenvectors at frequency 1.

    On a graph of views, the top three hold each image's x axis in their real parts and its
    y axis, reversed, in their imaginary parts, up to a common linear map.
    """
    arcs = arcs_of(graph)
    arc_weight = np.ones(len(arcs.edge)) if weight is None else weight[arcs.edge]
    return top_eigenpairs(arcs, arc_weight, 1, count, tolerance=2e-3)[1]


def spectral_directions(graph: Graph) -> np.ndarray:
    """(nodes, 3) unit viewing directions from the graph alone, as a sketch to look at."""
    frames = spectral_frames(graph)
    directions = np.cross(frames.imag, frames.real)
    directions[~directions.any(axis=1)] = 0, 0, 1
    return _evened(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def _evened(directions: np.ndarray) -> np.ndarray:
    """Symmetry and crowded views fold a graph onto a few arcs. This spreads it over the sphere.

    Along any axis, the heights of an even spread are uniform. Each step moves the points towards
    that, in their order (sliced optimal transport; Rabin et al., 2012). Opposites stay opposite.
    """
    even = (np.arange(len(directions)) + 0.5) / len(directions)
    for axes in random_poses(_EVENING_STEPS, np.random.default_rng(0)):
        heights = directions @ axes
        wanted = np.sign(heights) * even[np.abs(heights).argsort(axis=0).argsort(axis=0)]
        directions = (heights + wanted) @ axes.T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions
