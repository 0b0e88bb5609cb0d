"""Steerable bases: Fourier-Bessel functions on a disc, and their principal components.

Turning an image by an angle multiplies a coefficient of angular frequency k by exp(-i k angle),
and flipping its y axis conjugates it. Only k >= 0 is kept, since images are real. The squared
moduli of an image's coefficients add up to those of its packed spectrum.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import count, pairwise

import numpy as np
from scipy import special

from napari_graphwire.compute.devices import movable
from napari_graphwire.images.expansion import Folded, coefficients_of, folded_basis, mirror_pairs
from napari_graphwire.images.fourier import half_disc


@dataclass(frozen=True, eq=False)
class Basis:
    """An orthonormal steerable basis for packed spectra up to `shell`.

    Attributes:
        matrix: (components, 2, points) float32: each function's real and imaginary part. Even
            frequencies act on the real part of a spectrum, and odd ones on its imaginary part.
        frequencies: (components,) angular frequencies, ascending.
        shells: (components,) the Fourier shell where each function has its power.
        radius_fraction: Only for a basis just as `fourier_bessel` gives it.
    """

    matrix: np.ndarray
    frequencies: np.ndarray
    shells: np.ndarray
    shell: int
    radius_fraction: float | None = None

    @movable("spectra")
    def expand(self, spectra: np.ndarray) -> np.ndarray:
        """(n, points) spectra to (n, components) complex64 coefficients."""
        gain, unmoved = np.ones((1, spectra.shape[1]), np.float32), np.zeros((len(spectra), 2))
        return coefficients_of(spectra, gain, unmoved, np.zeros((1, 2)), self.folded)

    @movable("spectra")
    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        """(n, components) coefficients to (n, points) spectra."""
        upper, lower = mirror_pairs(self.shell)
        parts = np.empty((len(coefficients), 2, len(upper) + len(lower)), np.float32)
        for odd in (0, 1):
            columns = np.flatnonzero(self.frequencies % 2 == odd)
            chosen = coefficients.take(columns, axis=1)
            cosines, sines = (self.folded.parts[2 * columns + part] for part in (0, 1))
            even_in_y = np.ascontiguousarray(chosen.real, np.float32) @ cosines
            odd_in_y = np.ascontiguousarray(chosen.imag, np.float32) @ sines
            np.add(even_in_y, odd_in_y, out=parts[:, odd, : len(upper)])
            paired = slice(len(lower))
            np.subtract(even_in_y[:, paired], odd_in_y[:, paired], out=parts[:, odd, len(upper) :])
        places = np.add.outer(np.argsort(np.concatenate([upper, lower])), [0, parts.shape[2]])
        return parts.reshape(len(parts), -1).take(places.ravel(), axis=1).view(np.complex64)

    def __reduce__(self) -> tuple:
        """A cluster's worker builds a whole basis itself; one can have 10 MB."""
        if self.radius_fraction:
            return fourier_bessel, (self.radius_fraction, self.shell)
        return Basis, (self.matrix, self.frequencies, self.shells, self.shell)

    @cached_property
    def folded(self) -> Folded:
        return folded_basis(self.matrix, self.frequencies, self.shell)

    @cached_property
    def halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The components of even and of odd frequency, each with its rows of `matrix`."""
        parities = (np.flatnonzero(self.frequencies % 2 == odd) for odd in (0, 1))
        return [(own, self.matrix[own].reshape(-1, self.matrix.shape[2])) for own in parities]


def frequency_groups(frequencies: np.ndarray) -> list[slice]:
    """The run of components for each angular frequency 0, 1, ..., possibly empty."""
    starts = np.searchsorted(frequencies, np.arange(frequencies[-1] + 2))
    return [slice(start, stop) for start, stop in pairwise(starts)]


def fourier_bessel(radius_fraction: float, shell: int) -> Basis:
    """The functions that fit in `shell` and in a disc whose radius is a fraction of the box."""
    # The size grows with the fourth power of the shell, so large ones are not kept.
    return (_fourier_bessel if shell <= 32 else _fourier_bessel.__wrapped__)(radius_fraction, shell)


@lru_cache(maxsize=16)
def _fourier_bessel(radius_fraction: float, shell: int) -> Basis:
    kx, ky = half_disc(shell).T
    azimuth = np.arctan2(ky, kx)
    squares, ring = np.unique(kx**2 + ky**2, return_inverse=True)
    argument = 2 * np.pi * radius_fraction * np.sqrt(squares)[:, None]
    limit = max(2 * np.pi * radius_fraction * shell, 6.0)
    bessel, root = _bessel_functions(argument[:, 0]), np.sqrt(np.bincount(ring))[:, None]
    functions, frequencies, shells = [], [], []
    for k in count():
        zeros = _zeros(k, int((limit - k) / np.pi) + 2)
        zeros = zeros[zeros <= limit]
        if not len(zeros):
            break
        # The points of a ring are alike, so each ring counts for as many as it has.
        radial = root * bessel[:, k, None] / (argument**2 - zeros**2)
        radial = (_orthonormal(radial / np.linalg.norm(radial, axis=0)) / root).astype(np.float32)
        turns = np.array([np.cos(k * azimuth), -np.sin(k * azimuth)]) * (np.sqrt(2) if k else 1)
        functions.append(radial.T.take(ring, axis=1)[:, None] * turns.astype(np.float32))
        frequencies += [k] * len(zeros)
        shells += list(zeros / (2 * np.pi * radius_fraction))
    matrix = np.concatenate(functions)
    return Basis(matrix, np.array(frequencies), np.array(shells), shell, radius_fraction)


def _bessel_functions(argument: np.ndarray) -> np.ndarray:
    """(arguments, orders) J of every order at once: the Fourier series of exp(i x sin t)."""
    count = 2 * int(argument.max()) + 64
    waves = np.exp(1j * argument[:, None] * np.sin(2 * np.pi * np.arange(count) / count))
    return np.fft.fft(waves).real / count


def _zeros(order: int, count: int) -> np.ndarray:
    """At least so many zeros of a Bessel function."""
    return _first_zeros(order, -(-count // 8) * 8)


_first_zeros = cache(special.jn_zeros)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """The orthonormal columns nearest to the given ones."""
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return left @ right


def principal_axes(
    coefficients: np.ndarray, frequencies: np.ndarray, rows: slice | np.ndarray = slice(None)
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Eigenvalues (components,) and each frequency's eigenvectors, strongest first.

    The second moments are those of `rows` with all their turns and mirror images. They are
    doubled at frequency 0, where coefficients are real, so that white noise gives 1 throughout.
    """
    variances, axes = [], []
    for group in frequency_groups(frequencies):
        block = coefficients[rows, group]
        parts = np.concatenate([block.real, block.imag])
        values, vectors = np.linalg.eigh((parts.T @ parts).astype(float) / len(block))
        variances.append(values[::-1] * (2 if group.start == 0 else 1))
        axes.append(vectors[:, ::-1].astype(np.float32))
    return np.concatenate(variances), axes


def reduced_basis(basis: Basis, axes: list[np.ndarray], keep: np.ndarray) -> Basis:
    """The basis of the principal axes chosen by the (components,) mask `keep`."""
    rows, parts, shells = basis.matrix.reshape(len(basis.matrix), -1), [], []
    for group, vectors in zip(frequency_groups(basis.frequencies), axes, strict=True):
        chosen = vectors[:, keep[group]]
        parts.append(chosen.T @ rows[group])
        shells.append(basis.shells[group] @ chosen**2)
    matrix = np.concatenate(parts).reshape(-1, *basis.matrix.shape[1:])
    return Basis(matrix, basis.frequencies[keep], np.concatenate(shells), basis.shell)
