"""Graphs sampled from simple manifolds, clean and with random edges added."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.graph.points import knn_graph
from napari_graphwire.graph.structures import Graph, graph_from_pairs

GRIDS = ("triangle-grid", "square-grid", "moebius")
MANIFOLDS = ("circle", "sphere", "projective-plane", "torus", *GRIDS)

PAPER_TOYS = {
    "circle-low": ("Circle, 10% random edges", "circle", 100, 0.1),
    "circle-medium": ("Circle, 30% random edges", "circle", 100, 0.3),
    "circle-high": ("Circle, 60% random edges", "circle", 100, 0.6),
    "triangle-grid": ("Triangle grid", "triangle-grid", 400, 0.1),
    "square-grid": ("Square grid", "square-grid", 400, 0.1),
    "moebius": ("Moebius strip", "moebius", 400, 0.1),
}
"""Title, manifold, nodes, and random edges per true edge."""


@dataclass(frozen=True, eq=False)
class Toy:
    """A noisy graph whose truth is known.

    Attributes:
        prior: The manifold's name.
        points: (nodes, 2 or 3) positions to draw, within about 1 of the origin.
        spurious: (edges,) bool, true for the random edges.
    """

    title: str
    prior: str
    points: np.ndarray
    graph: Graph
    spurious: np.ndarray


def paper_toy(key: str, seed: int = 0) -> Toy:
    """One of `PAPER_TOYS`."""
    title, manifold, nodes, noise = PAPER_TOYS[key]
    rng = np.random.default_rng(seed)
    points, clean = manifold_graph(manifold, nodes, 10, rng)
    return Toy(title, manifold, points, *with_random_edges(clean, noise, rng))


def manifold_graph(
    name: str, nodes: int, neighbors: int, rng: np.random.Generator, jitter: float = 0.01
) -> tuple[np.ndarray, Graph]:
    """Positions to draw, and a clean graph on one of `MANIFOLDS`.

    A grid has about `nodes` nodes and ignores the other arguments. The rest join random points,
    each moved by Gaussian noise of spread `jitter`, to their nearest `neighbors`.
    """
    if name not in MANIFOLDS:
        raise GraphwireError(f"Unknown prior {name!r}. Choose from {', '.join(MANIFOLDS)}.")
    if name in GRIDS:
        return _moebius_strip(nodes) if name == "moebius" else _planar_grid(name, nodes)

    def on_sphere(dimensions: int) -> np.ndarray:
        points = rng.standard_normal((nodes, dimensions))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        return points + jitter * rng.standard_normal(points.shape)

    if name == "torus":
        ring, tube = on_sphere(2), on_sphere(2)
        points = np.hstack([ring * (0.7 + 0.3 * tube[:, :1]), 0.3 * tube[:, 1:]])
        return points, knn_graph(np.hstack([ring, tube]), neighbors)
    points = on_sphere(2 if name == "circle" else 3)
    if name != "projective-plane":
        return points, knn_graph(points, neighbors)
    _, nearest = KDTree(np.vstack([points, -points])).query(points, neighbors + 1)
    own = np.arange(nodes)[:, None]
    return points, graph_from_pairs(nodes, own, nearest % nodes, mirrored=nearest >= nodes)


def with_random_edges(
    graph: Graph, share: float, rng: np.random.Generator
) -> tuple[Graph, np.ndarray]:
    """`graph` with `share` times as many random edges again, and (edges,) bool marking those."""
    nodes = graph.node_count
    total = min(round((1 + share) * graph.edge_count), nodes * (nodes - 1) // 2)
    noisy = graph
    while missing := total - noisy.edge_count:
        noisy = noisy.extended(graph_from_pairs(nodes, *rng.integers(nodes, size=(2, missing))))
    order = np.argsort(noisy.keys)
    return noisy.select(order), order >= graph.edge_count


def _planar_grid(name: str, nodes: int) -> tuple[np.ndarray, Graph]:
    side = max(3, round(nodes**0.5))
    index = np.arange(side * side).reshape(side, side)
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j].reshape(2, -1)
    triangles = name == "triangle-grid"
    points = np.stack([x - y / 2, y * 3**0.5 / 2] if triangles else [x, y], axis=1)
    return points / np.abs(points).max(), _grid_graph(index, triangles)


def _moebius_strip(nodes: int) -> tuple[np.ndarray, Graph]:
    """A triangle grid nine times as long as it is wide, closed with a half twist."""
    width = max(3, round(nodes**0.5 / 3))
    length = max(5, round(nodes / width))
    index = np.arange(length * width).reshape(length, width)
    turn, across = np.meshgrid(
        2 * np.pi * np.arange(length) / length, np.linspace(-0.3, 0.3, width), indexing="ij"
    )
    radius = 0.75 + across * np.cos(turn / 2)
    points = np.stack([radius * np.cos(turn), radius * np.sin(turn), across * np.sin(turn / 2)], -1)
    return points.reshape(-1, 3), _grid_graph(np.vstack([index, index[0, ::-1]]), triangles=True)


def _grid_graph(index: np.ndarray, triangles: bool) -> Graph:
    """Join the nodes named by adjacent cells of a 2D array, and along one diagonal if asked."""
    shifts = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
    if triangles:
        shifts.append((index[:-1, :-1], index[1:, 1:]))
    first, second = np.hstack([np.reshape(shift, (2, -1)) for shift in shifts])
    return graph_from_pairs(int(index.max()) + 1, first, second)
