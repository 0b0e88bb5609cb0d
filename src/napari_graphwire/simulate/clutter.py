"""What a picked box holds besides its particle: neighbours, and junk that has structure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_graphwire.images.fourier import centre_distance, recentre, soft_edge

_MASS_INSIDE = 0.97
_PLACES_ROUND = 6  # as many equal discs as can touch one


@dataclass(frozen=True, eq=False)
class Stock:
    """(n, size, size) centred projections of the molecule, on a canvas larger than the box."""

    views: np.ndarray

    @cached_property
    def radius_px(self) -> float:
        """In pixels."""
        distance = centre_distance(self.views.shape[-1], 2).ravel()
        order = np.argsort(distance)
        energy = np.cumsum(np.mean(self.views**2, axis=0).ravel()[order])
        return float(distance[order][np.searchsorted(energy, _MASS_INSIDE * energy[-1])])

    @cached_property
    def height(self) -> float:
        return float(np.quantile(self.views, 0.998))

    @cached_property
    def places(self) -> np.ndarray:
        """(size, size) each pixel's x + iy from the centre, in particle radii."""
        axis = (np.arange(self.views.shape[-1]) - self.views.shape[-1] // 2) / self.radius_px
        return axis + 1j * axis[:, None]

    def copy_at(self, place: complex, rng: np.random.Generator) -> np.ndarray:
        view = self.views[rng.integers(len(self.views))]
        return ndimage.shift(
            view, (self.radius_px * place.imag, self.radius_px * place.real), order=0
        )

    def texture(self, grain: float, rng: np.random.Generator) -> np.ndarray:
        """A random field of variance 1, smooth over `grain` particle radii."""
        field = ndimage.gaussian_filter(rng.normal(size=self.places.shape), grain * self.radius_px)
        return field / field.std()


def on_canvas(images: np.ndarray, size: int) -> np.ndarray:
    """Projections of mean zero, padded to `size` with their solvent at zero."""
    rim = centre_distance(images.shape[-1], 2) > 0.5 * images.shape[-1]
    return recentre(images - images[:, rim].mean(axis=1)[:, None, None], size, 2)


def neighbours(stock: Stock, mean_count: float, rng: np.random.Generator) -> np.ndarray:
    """Other molecules, in some of six places round the centre, touching it or a little away."""
    taken = np.flatnonzero(rng.random(_PLACES_ROUND) < mean_count / _PLACES_ROUND)
    directions = np.exp(2j * np.pi * (taken / _PLACES_ROUND + rng.random()))
    places = directions * (2 + rng.exponential(0.35, len(taken)))
    return sum((stock.copy_at(place, rng) for place in places), np.zeros_like(stock.views[0]))


def _direction(rng: np.random.Generator) -> complex:
    return complex(np.exp(2j * np.pi * rng.random()))


def _empty(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    return np.zeros_like(stock.views[0])


def _ice(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    """A dense lump with a ragged outline."""
    distance = np.abs(stock.places - 0.5 * rng.random() * _direction(rng))
    outline = rng.uniform(0.25, 0.9) + 0.12 * stock.texture(0.3, rng)
    return rng.uniform(0.4, 1.1) * stock.height * soft_edge(distance - outline, 0.3)


def _carbon(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    """The rim of a hole in the support film."""
    hole = rng.uniform(8, 30)
    distance = np.abs(stock.places - (hole + rng.uniform(-0.5, 0.5)) * _direction(rng))
    film = rng.uniform(0.3, 0.9) + 0.1 * stock.texture(0.06, rng)
    return stock.height * film * soft_edge(hole - distance, 0.1)


def _aggregate(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    """Molecules that lie on top of each other."""
    count = rng.integers(2, 5)
    places = _direction(rng) * np.exp(2j * np.pi * np.arange(count) / count)
    return np.sum([stock.copy_at(p * rng.uniform(0.25, 0.9), rng) for p in places], axis=0)


def _broken(stock: Stock, rng: np.random.Generator) -> np.ndarray:
    """Patches of two views, with pieces missing."""
    first, second = (stock.copy_at(0.2 * _direction(rng), rng) for _ in range(2))
    patches = stock.texture(0.25, rng)
    return first * soft_edge(0.5 - patches, 0.5) + second * soft_edge(0.5 + patches, 0.5)


JUNK: dict[str, Callable[[Stock, np.random.Generator], np.ndarray]] = {
    "empty": _empty,
    "ice": _ice,
    "carbon": _carbon,
    "aggregate": _aggregate,
    "broken": _broken,
}
