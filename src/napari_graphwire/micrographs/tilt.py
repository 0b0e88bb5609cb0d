"""A tilted micrograph's plane of defocus, from the Thon rings of its tiles.

Each tile's rings are stretched to those of the centre before they are added, as in CTFFIND5
(Elferich et al., eLife 13, 2024).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize
from scipy.interpolate import CubicSpline

from napari_graphwire.micrographs.ring_profiles import (
    DEFOCI,
    STEP,
    Profiles,
    in_sectors,
    mean_power,
    profiles_of,
    shifted_sums,
)
from napari_graphwire.micrographs.spectrum import amplitude_spectrum

Tilt = tuple[float, float]
"""The angstroms of defocus that are gained for each angstrom along x, and along y."""
FLAT: Tilt = (0.0, 0.0)
MOST_TILT_DEG = 60.0
NOTABLE_TILT_DEG = 5.0  # the ice of a flat grid slopes by so much
_TILE_ANGSTROM, _MOST_TILES = 700.0, 4  # the least side that resolves the rings; along each side
_SMALLEST, _NEARBY = 64, 100  # pixels of a tile; steps of defocus past the best that give the noise
_GRID = 15  # planes are tried in so many steps each way
_RIPPLES = 2.0  # times the error from noise alone, as each tile's particles add their own
_LEAST_SPREAD = 0.03  # of the tilts in a collection, as the ice is never quite flat
_CLEAR = 20.0  # in chi-square, which a plane must gain over a flat fit; chance gives about 6


class Plane(NamedTuple):
    """The defocus at the centre, the tilt with its standard error, and whether it beats no tilt."""

    defocus: float
    tilt: Tilt
    error: float
    is_clear: bool


def pooled(tilts: np.ndarray, errors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(n, 2) tilts, drawn towards those of their collection as far as their (n,) errors allow.

    `others` are the (m, 2) settled ones. A tilt that is no clearer than its error becomes flat.
    """
    known = np.vstack([tilts, others])
    typical, scatter = (
        np.median(known, axis=0),
        1.5 * np.median(np.abs(known - np.median(known, axis=0))),
    )
    spread = max(scatter**2 - np.median(errors) ** 2, _LEAST_SPREAD**2)
    variance = errors[:, None] ** 2
    # One that lies far from the rest was taken at another angle of the stage.
    is_alike = np.sum((tilts - typical) ** 2 / (variance + spread), axis=1, keepdims=True) < _CLEAR
    own = np.where(is_alike, spread / (spread + variance), 1)
    found = own * tilts + (1 - own) * typical
    doubt = own * variance + (1 - own) ** 2 * (spread + variance) / len(known)
    return np.round(found * (np.sum(found**2 / doubt, axis=1, keepdims=True) > _CLEAR), 3) + 0.0


def tilt_deg(tilt: Tilt | np.ndarray) -> np.ndarray:
    """Of (..., 2) tilts, from the horizontal."""
    return np.degrees(np.arctan(np.linalg.norm(tilt, axis=-1)))


def planes(centre: np.ndarray, reach: float, steps: int) -> np.ndarray:
    """(n, 2) tilts on a grid within `reach` of a (2,) `centre`."""
    axis = np.linspace(-reach, reach, 2 * steps + 1)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return centre + grid[np.linalg.norm(grid, axis=1) <= reach]


@dataclass(frozen=True, eq=False)
class Tiles:
    """The spectra of a micrograph's parts.

    Attributes:
        profiles: Of their mean.
        logs: (tiles, SECTORS, radii).
        places: (tiles, 2) x and y from the micrograph's centre, in angstroms.
    """

    profiles: Profiles
    logs: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, pixel_size: float, *optics: float) -> Self | None:
        """None if the micrograph is too small to be cut up both ways."""
        counts = [min(int(side * pixel_size / _TILE_ANGSTROM), _MOST_TILES) for side in image.shape]
        if min(counts) < 2 or min(np.floor_divide(image.shape, counts)) < _SMALLEST:
            return None
        height, width = np.floor_divide(image.shape, counts)
        corners = np.array([(x * width, y * height) for y, x in np.ndindex(*counts)])
        tiles = (image[y : y + height, x : x + width] for x, y in corners)
        spectra, sizes = zip(*(amplitude_spectrum(tile, pixel_size) for tile in tiles), strict=True)
        places = corners + (np.array([width, height]) - image.shape[::-1]) / 2
        return cls(*profiles_of(list(spectra), sizes[0], *optics), places * pixel_size)

    @cached_property
    def _matches(self) -> np.ndarray:
        return self.profiles.matches(self.logs)

    def _by_tile(self, astigmatism: np.ndarray, sectors: slice = slice(None)) -> np.ndarray:
        """(tiles, DEFOCI)."""
        offsets = in_sectors(np.array([[0, *astigmatism]]))[:, sectors]
        return np.concatenate([shifted_sums(each[sectors], offsets) for each in self._matches])

    def under(self, astigmatism: np.ndarray, tilts: np.ndarray) -> np.ndarray:
        """(n, DEFOCI) the match of each defocus at the centre, for (n, 2) tilts."""
        return shifted_sums(self._by_tile(astigmatism), tilts @ self.places.T)

    def plane(self, astigmatism: np.ndarray) -> Plane:
        """The likeliest. Its log likelihood is half the square of its match over the noise."""
        tilts = planes(np.zeros(2), np.tan(np.radians(MOST_TILT_DEG)), _GRID)
        sums, curves = self.under(astigmatism, tilts), self._by_tile(astigmatism)
        row, column = np.unravel_index(sums.argmax(), sums.shape)
        # Alternate sectors have the same rings, so their difference is the noise of a sum.
        even, odd = (self._by_tile(astigmatism, slice(first, None, 2)) for first in (0, 1))
        noise = np.sqrt(len(even) * np.mean((even - odd)[:, : column + _NEARBY] ** 2)) + 1e-9
        splines = [CubicSpline(DEFOCI, curve) for curve in curves]
        design = np.insert(self.places / self.places.std(), 0, 1, axis=1)

        def chi_square(plane: np.ndarray) -> float:
            own = np.clip(design @ plane, DEFOCI[0], DEFOCI[-1])
            return -((max(sum(f(x) for f, x in zip(splines, own, strict=True)), 0) / noise) ** 2)

        start = np.array([DEFOCI[column], *(tilts[row] * self.places.std())])
        options = {"initial_simplex": start + STEP * np.eye(4, 3), "xatol": 3, "fatol": np.inf}
        best = optimize.minimize(chi_square, start, method="Nelder-Mead", options=options)
        steps = STEP * np.vstack([np.eye(3)[1:], -np.eye(3)[1:]])
        rise = max(np.mean([chi_square(best.x + step) for step in steps]) - best.fun, 1e-6)
        flat = max(curves.sum(axis=0).max(), 0) / noise
        along_x, along_y, error = (
            np.append(best.x[1:], _RIPPLES * STEP / np.sqrt(rise)) / self.places.std()
        )
        return Plane(best.x[0], (along_x, along_y), error, -best.fun - flat**2 > _CLEAR)

    def levelled(self, defocus: float, tilt: Tilt) -> Profiles:
        """Their mean, as if each tile had the centre's `defocus`."""
        k, own = self.profiles.k, np.maximum(defocus + self.places @ tilt, STEP)
        stretched = [
            [np.interp(k * by, k, logs) for logs in tile]
            for by, tile in zip(np.sqrt(defocus / own), self.logs, strict=True)
        ]
        return self.profiles.with_logs(mean_power(np.array(stretched)))
