"""Steerable bases: Fourier-Bessel functions on a disc, and their principal components.

Turning an image by an angle multiplies a coefficient of angular frequency k by exp(-i k angle),
and flipping its y axis conjugates it. Only k >= 0 is kept, since images are real. The squared
moduli of an image's coefficients add up to those of its packed spectrum.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, pairwise

import numpy as np
import torch
from scipy import special

from napari_graphwire.images.fourier import half_disc, point_count


@dataclass(frozen=True, eq=False)
class Basis:
    """An orthonormal steerable basis for packed spectra up to `shell`.

    Attributes:
        matrix: (components, 2, points) float32: each function's real and imaginary part. Even
            frequencies act on the real part of a spectrum, and odd ones on its imaginary part.
        frequencies: (components,) angular frequencies, ascending.
        shells: (components,) the Fourier shell where each function has its power.
    """

    matrix: np.ndarray
    frequencies: np.ndarray
    shells: np.ndarray
    shell: int

    def expand(self, spectra: np.ndarray, device: str = "cpu") -> np.ndarray:
        """(n, points) spectra to (n, components) complex64 coefficients."""
        spectra = spectra[:, : point_count(self.shell)]
        coefficients = np.empty((len(spectra), len(self.frequencies)), np.complex64)
        for part, (columns, matrix) in zip((spectra.real, spectra.imag), self._halves, strict=True):
            coefficients[:, columns] = _product(part, matrix.T, device).view(np.complex64)
        return coefficients

    def evaluate(self, coefficients: np.ndarray, device: str = "cpu") -> np.ndarray:
        """(n, components) coefficients to (n, points) spectra."""
        spectra = np.empty((len(coefficients), point_count(self.shell)), np.complex64)
        for part, (columns, matrix) in zip((spectra.real, spectra.imag), self._halves, strict=True):
            chosen = np.take(coefficients, columns, axis=1).astype(np.complex64, copy=False)
            part[:] = _product(chosen.view(np.float32), matrix, device)
        return spectra

    @cached_property
    def _halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The components of even and of odd frequency, each with its rows of `matrix`."""
        parities = (np.flatnonzero(self.frequencies % 2 == odd) for odd in (0, 1))
        return [(own, self.matrix[own].reshape(-1, self.matrix.shape[2])) for own in parities]


def _product(values: np.ndarray, matrix: np.ndarray, device: str) -> np.ndarray:
    values = np.ascontiguousarray(values, np.float32)
    if device == "cpu":
        return values @ matrix
    return (torch.from_numpy(values).to(device) @ torch.from_numpy(matrix).to(device)).cpu().numpy()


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
    functions, frequencies, shells = [], [], []
    for k in count():
        zeros = special.jn_zeros(k, int((limit - k) / np.pi) + 2)
        zeros = zeros[zeros <= limit]
        if not len(zeros):
            break
        radial = (special.jv(k, argument) / (argument**2 - zeros**2))[ring]
        radial = _orthonormal(radial / np.linalg.norm(radial, axis=0)).astype(np.float32)
        turns = np.array([np.cos(k * azimuth), -np.sin(k * azimuth)]) * (np.sqrt(2) if k else 1)
        functions.append(radial.T[:, None] * turns.astype(np.float32))
        frequencies += [k] * len(zeros)
        shells += list(zeros / (2 * np.pi * radius_fraction))
    return Basis(np.concatenate(functions), np.array(frequencies), np.array(shells), shell)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """The orthonormal columns nearest to the given ones."""
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return left @ right


def principal_axes(
    coefficients: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Eigenvalues (components,) and each frequency's eigenvectors, strongest first.

    The second moments are those of the images with all their turns and mirror images. They are
    doubled at frequency 0, where coefficients are real, so that white noise gives 1 throughout.
    """
    variances, axes = [], []
    for group in frequency_groups(frequencies):
        block = coefficients[:, group]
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
