"""Fourier transforms about the box centre, and spectra packed by rising frequency.

A packed spectrum lists one of each conjugate pair of Fourier samples inside the Nyquist circle,
without the mean. Its first `point_count(shell)` values are the same in every box that holds them,
so cutting it short is a low-pass filter. Transforms are not normalised.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import fft

from napari_graphwire.compute.devices import movable


@cache
def half_disc(shell: int) -> np.ndarray:
    """(points, 2) integer (kx, ky) of a packed spectrum that reaches `shell`."""
    kx, ky = (k.ravel() for k in np.mgrid[0 : shell + 1, -shell : shell + 1])
    squared = kx**2 + ky**2
    inside = (squared <= shell * (shell + 1)) & ((kx > 0) | (ky > 0))
    order = np.argsort(squared[inside], kind="stable")
    return np.stack([kx[inside], ky[inside]], axis=1)[order].astype(np.int32)


def point_count(shell: int) -> int:
    return len(half_disc(shell))


def last_shell(box: int) -> int:
    return (box - 1) // 2


@cache
def point_shells(shell: int) -> np.ndarray:
    """(points,) the shell of each sample in a packed spectrum."""
    return np.rint(np.hypot(*half_disc(shell).T)).astype(np.intp)


def shell_means(values: np.ndarray, shell: int) -> np.ndarray:
    """(..., points) to (..., shell + 1); the absent shell 0 repeats shell 1."""
    starts = np.searchsorted(point_shells(shell), np.arange(1, shell + 1))
    counts = np.diff(starts, append=point_count(shell)).astype(np.float32)
    means = np.add.reduceat(values, starts, axis=-1) / counts
    return np.concatenate([means[..., :1], means], axis=-1)


@movable("spectra")
def to_spectra(images: np.ndarray, shell: int) -> np.ndarray:
    """(n, box, box) images to (n, points) complex64 packed spectra."""
    kx, ky = half_disc(shell).T
    box = images.shape[-1]
    rows = fft.rfft(images.astype(np.float32, copy=False), axis=-1)[..., : shell + 1]
    flat = fft.fft(rows, axis=-2).reshape(len(images), -1)
    return np.take(flat, ky % box * (shell + 1) + kx, axis=1) * centring_phases(box, shell)


@movable("spectra")
def to_images(spectra: np.ndarray, shell: int, box: int) -> np.ndarray:
    """(n, points) packed spectra to (n, box, box) float32 images of mean zero."""
    kx, ky = half_disc(shell).T
    values = spectra * centring_phases(box, shell).conj()
    half = np.zeros((len(spectra), box, shell + 1), np.complex64)
    half[:, ky, kx] = values
    half[:, -ky[kx == 0], 0] = values[:, kx == 0].conj()
    return fft.irfft(fft.ifft(half, axis=1, overwrite_x=True), box)


@cache
def centring_phases(box: int, shell: int) -> np.ndarray:
    """(points,) factors that put the origin at the centre of the box."""
    return np.exp(2j * np.pi * (box // 2) / box * half_disc(shell).sum(1)).astype(np.complex64)


def shift_phases(shifts: np.ndarray, shell: int) -> np.ndarray:
    """(n, points) factors that move images by (n, 2) (x, y) fractions of the box."""
    kx, ky = half_disc(shell).T
    axis = axis_phases(shifts, shell)
    return np.take(axis[:, 0], kx + shell, axis=1) * np.take(axis[:, 1], ky + shell, axis=1)


def axis_phases(shifts: np.ndarray, shell: int) -> np.ndarray:
    """(n, 2, 2 * shell + 1) `shift_phases` along x and along y, from -`shell` up."""
    phase = (-2 * np.pi * shifts[..., None]).astype("f") * np.arange(shell + 1, dtype="f")
    factors = np.empty((*shifts.shape, 2 * shell + 1), np.complex64)
    factors.real[..., shell:], factors.imag[..., shell:] = np.cos(phase), np.sin(phase)
    factors[..., :shell] = factors[..., :shell:-1].conj()
    return factors


@cache
def axis_indices(shell: int) -> np.ndarray:
    """(2, points) each point's place in `axis_phases`."""
    return np.ascontiguousarray(half_disc(shell).T + shell, np.uint32)


def recentre(array: np.ndarray, size: int, ndim: int) -> np.ndarray:
    """Crop or zero-pad the last `ndim` axes, of equal length, to `size` about their centre."""
    old = array.shape[-1]
    kept = min(old, size)
    source, target = (
        (slice(None),) * (array.ndim - ndim) + (slice(start, start + kept),) * ndim
        for start in (old // 2 - kept // 2, size // 2 - kept // 2)
    )
    result = np.zeros(array.shape[:-ndim] + (size,) * ndim, array.dtype)
    result[target] = array[source]
    return result


@movable("spectra")
def resample(array: np.ndarray, size: int, ndim: int) -> np.ndarray:
    """The same field of view and grey levels on `size` samples along the last `ndim` axes."""
    array = np.asarray(array, np.float32)
    old = array.shape[-1]
    if old == size:
        return array
    matrix = resampling(old, size)
    # Plane by plane, so that an image's rounding does not depend on which others come with it.
    result = array @ matrix.T
    for done in range(1, ndim):
        result = matrix @ result.reshape(-1, old, size**done)
    return result.reshape(array.shape[:-ndim] + (size,) * ndim)


@lru_cache(maxsize=32)
def resampling(old: int, size: int) -> np.ndarray:
    """(size, old) Fourier interpolation along one axis. The product is quicker than two FFTs."""
    k = np.arange(-last_shell(min(old, size)), last_shell(min(old, size)) + 1)
    new, known = (np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, k) / n) for n in (size, old))
    return ((new @ known.conj().T).real / old).astype(np.float32, order="F")


@cache
def centre_distance(box: int, ndim: int) -> np.ndarray:
    """Each pixel's distance from the centre of the box, in pixels."""
    axes = np.meshgrid(*[np.arange(box) - box // 2] * ndim, sparse=True)
    return np.sqrt(sum(axis**2 for axis in axes)).astype(np.float32)


def radial_means(array: np.ndarray) -> np.ndarray:
    """The mean of an image or a map at each whole distance from its centre."""
    ring = np.rint(centre_distance(len(array), array.ndim)).astype(int).ravel()
    return np.bincount(ring, array.ravel()) / np.bincount(ring)


def soft_edge(distance: np.ndarray, width: float) -> np.ndarray:
    """1 where `distance` is negative, falling as a cosine to 0 at `width`."""
    return (0.5 + 0.5 * np.cos(np.pi * np.clip(distance / width, 0, 1))).astype(np.float32)


def reboxed(volume: np.ndarray, box: int) -> np.ndarray:
    """A map on `box` samples, with the same Fourier samples."""
    return resample(volume, box, 3) * np.float32((len(volume) / box) ** 3)
