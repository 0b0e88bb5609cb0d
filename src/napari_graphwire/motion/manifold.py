"""A curve or a surface through the coordinates, fitted through each particle's own uncertainty.

One motion bends through several linear modes, so the motions are counted on this manifold.
"""

from collections.abc import Iterable
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.motion.prior import Likelihoods, Prior
from napari_graphwire.poses.score import beats

_NODES = 48, 12, 6  # along each side of a manifold of one, two and three dimensions
_DEGREES = 6, 3, 2  # of its polynomials, likewise
_HARMONICS = 6  # of a closed curve
_ROUNDS, _MOST_FITTED = 12, 3000
_LEAST_SCATTER = 1e-3
# What a manifold leaves along one axis is a further motion if a single image shows it this well,
# in noise variances, and if it is this share of the strongest mode.
_VISIBLE, _SIZABLE = 2.0, 0.25


class Shape(NamedTuple):
    """An even (nodes, dimensions) grid of `places` from 0 to 1, and smooth functions on it.

    Attributes:
        basis: (nodes, terms) orthogonal, of mean 0 and variance 1, and the slowest first.
    """

    places: np.ndarray
    basis: np.ndarray
    closed: bool

    @property
    def dimensions(self) -> int:
        return self.places.shape[1]

    @property
    def thin_prior(self) -> Prior:
        """For modes that are the weights of the basis's terms."""
        return Prior(self.basis, _LEAST_SCATTER * np.eye(self.basis.shape[1]))


class Manifold(NamedTuple):
    """A shape laid through some coordinates.

    Attributes:
        score: (held out,) log likelihoods.
        scatter: That of the held-out particles. The others' is wider, since the modes have fitted
            their noise.
    """

    shape: Shape
    prior: Prior
    score: np.ndarray
    scatter: np.ndarray


def open_shape(dimensions: int) -> Shape:
    side = (np.arange(count := _NODES[dimensions - 1]) + 0.5) / count
    places = np.array(list(product(side, repeat=dimensions)))
    factors = np.column_stack([np.ones(len(places)), 2 * places - 1])
    terms = combinations_with_replacement(range(dimensions + 1), _DEGREES[dimensions - 1])
    powers = np.column_stack([factors[:, term].prod(axis=1) for term in terms])
    basis, sizes = np.linalg.qr(powers)
    return Shape(places, (basis * np.sign(np.diag(sizes)))[:, 1:] * np.sqrt(len(places)), False)


def closed_shape() -> Shape:
    places = open_shape(1).places
    turns = 2 * np.pi * places * np.arange(1, _HARMONICS + 1)
    waves = np.stack([np.cos(turns), np.sin(turns)], axis=2).reshape(len(places), -1)
    return Shape(places, np.sqrt(2) * waves, True)


def curves(readings: Likelihoods, held_out: np.ndarray, orders: np.ndarray) -> list[Manifold]:
    """The best open and the best closed curve that a graph's (count, n) `orders` lead to."""
    angles = (np.arctan2(*pair)[:, None] for pair in pairwise(orders.T))
    starts = [(open_shape(1), orders[:, :1]), *((closed_shape(), angle) for angle in angles)]
    line, *loops = map_threads(_laid, starts, (readings, held_out))
    return [line, likeliest(loops)]


def likeliest(manifolds: Iterable[Manifold]) -> Manifold:
    return max(manifolds, key=lambda manifold: manifold.score.mean())


def surfaces(readings: Likelihoods, held_out: np.ndarray, points: np.ndarray) -> list[Manifold]:
    """Of two and three dimensions, from the leading columns of (count, modes) points."""
    points = np.column_stack([_unmixed(points[:, :2]), points[:, 2:]])
    starts = [(open_shape(dimensions), points[:, :dimensions]) for dimensions in (2, 3)]
    return list(map_threads(_laid, starts, (readings, held_out)))


def _unmixed(points: np.ndarray) -> np.ndarray:
    """(count, 2) turned until they are least like a normal distribution, as a sum would be."""
    plane = (points / points.std(axis=0)) @ [1, 1j]
    return (plane * np.exp(-0.25j * np.angle(-np.sum(plane**4)))).view(float).reshape(-1, 2)


def simplest(manifolds: list[Manifold], loop: Manifold, readings: Likelihoods) -> Manifold:
    """Of open ones, the first that no later one beats and that leaves no motion in its scatter.

    The `loop` has to beat that, since a closed curve can also wind through a surface with no hole.
    """
    seen = readings.precision.mean(axis=0)
    least = max(_VISIBLE, _SIZABLE * np.linalg.eigvalsh(seen)[-1])
    for index, manifold in enumerate(manifolds):
        left = np.linalg.eigvals(seen @ manifold.scatter).real.max()
        if left < least and not any(beats(m.score, manifold.score) for m in manifolds[index + 1 :]):
            break
    return loop if beats(loop.score, manifold.score) else manifold


def _laid(shape: Shape, order: np.ndarray, readings: Likelihoods, held_out: np.ndarray) -> Manifold:
    """Begins with each particle at the place that its rank in (count, dimensions) `order` gives."""
    rows = np.flatnonzero(~held_out)[:_MOST_FITTED]
    own, side = readings.part(rows), _NODES[shape.dimensions - 1]
    steps = order[rows].argsort(axis=0).argsort(axis=0) * side // len(rows)
    node = np.ravel_multi_index(tuple(steps.T), (side,) * shape.dimensions)
    basis = np.column_stack([np.ones(len(shape.basis)), shape.basis])
    mean, covariance, *_ = Prior.gaussian(own.information.shape[1]).posterior(own)
    nodes = basis @ np.linalg.lstsq(basis[node], mean)[0]
    prior = Prior(nodes, np.cov(mean - nodes[node], rowvar=False) + covariance.mean(axis=0))
    for _ in range(_ROUNDS):
        prior = _improved(prior, own, basis)
    unseen, tested = readings.part(np.flatnonzero(held_out)[:_MOST_FITTED]), prior
    for _ in range(_ROUNDS):
        tested = _improved(tested, unseen)
    return Manifold(shape, prior, tested.posterior(unseen).gain, tested.scatter)


def _improved(prior: Prior, readings: Likelihoods, basis: np.ndarray | None = None) -> Prior:
    """Expectation and maximisation of the scatter, and of the nodes within a `basis`."""
    mean, covariance, share, _, within = prior.posterior(readings)
    count, modes = mean.shape
    # Given its node, a particle's coordinates are a part of its own plus a part of the node's.
    own = (within @ readings.information[..., None])[..., 0]
    kept = (share.T @ within.reshape(count, -1)).reshape(-1, modes, modes)
    pulls = np.linalg.solve(prior.scatter, prior.nodes.T).T
    sums = share.T @ own + (kept @ pulls[..., None])[..., 0]
    sizes, nodes = share.sum(axis=0), prior.nodes
    if basis is not None:
        nodes = basis @ np.linalg.lstsq(basis.T * sizes @ basis, basis.T @ sums)[0]
    squares = mean.T @ mean + covariance.sum(axis=0) + nodes.T * sizes @ nodes
    scatter = (squares - 2 * sums.T @ nodes) / count
    return Prior(nodes, (scatter + scatter.T) / 2 + _LEAST_SCATTER * np.eye(modes))
