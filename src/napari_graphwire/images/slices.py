"""Central slices of a volume's Fourier transform: taking them, and putting them back.

The transform lives on a grid twice as fine as the shells, read and written trilinearly. Only
kx >= 0 is stored, in a cube indexed [kz, ky, kx] that is just large enough for the last shell.
"""

from functools import lru_cache

import numpy as np
import torch

from napari_graphwire.images.fourier import centre_distance, half_disc, recentre
from napari_graphwire.kernels import kernel

OVERSAMPLING = 2


def _reach(shell: int) -> int:
    return OVERSAMPLING * (shell + 1)


def grid_shape(shell: int) -> tuple[int, int, int]:
    reach = _reach(shell)
    return 2 * reach + 1, 2 * reach + 1, reach + 1


@lru_cache(maxsize=16)
def grid_shells(shell: int) -> np.ndarray:
    """The shell of each grid point."""
    reach = _reach(shell)
    distance = centre_distance(2 * reach + 1, 3)[..., reach:] / OVERSAMPLING
    return np.minimum(np.floor(distance + 0.49), shell + 1).astype(np.intp)


@lru_cache(maxsize=16)
def _interpolation_loss(box: int) -> np.ndarray:
    """What trilinear interpolation of the transform multiplies the volume by."""
    axis = np.sinc((np.arange(box) - box // 2) / (OVERSAMPLING * box)).astype(np.float32) ** 2
    return axis[:, None, None] * axis[:, None] * axis


def volume_to_grid(volume: np.ndarray, shell: int) -> np.ndarray:
    """The complex64 grid of a (box, box, box) volume, up to `shell`."""
    box, reach = len(volume), _reach(shell)
    size = OVERSAMPLING * box
    padded = np.fft.ifftshift(recentre(volume / _interpolation_loss(box), size, 3))
    spectrum = torch.fft.rfftn(torch.from_numpy(padded.astype(np.float32, copy=False))).numpy()
    k = np.arange(-reach, reach + 1) % size
    grid = np.zeros(grid_shape(shell), np.complex64)
    stored = min(reach, size // 2) + 1
    grid[..., :stored] = spectrum[..., :stored][k][:, k]
    return grid


def grid_to_volume(grid: np.ndarray, box: int) -> np.ndarray:
    """The (box, box, box) float32 volume of a grid that slices were inserted into."""
    reach, size = grid.shape[-1] - 1, OVERSAMPLING * box
    top = min(reach, size // 2 - 1)
    k = np.arange(-top, top + 1)
    inside = slice(reach - top, reach + top + 1)
    spectrum = np.zeros((size, size, size // 2 + 1), np.complex64)
    spectrum[k[:, None], k, : top + 1] = grid[inside, inside, : top + 1]
    padded = torch.fft.irfftn(torch.from_numpy(spectrum), (size,) * 3).numpy()
    x = np.arange(box) - box // 2
    return padded[x][:, x][:, :, x] / _interpolation_loss(box)


def take_slices(grid: np.ndarray, poses: np.ndarray, shell: int) -> np.ndarray:
    """(n, points) packed spectra of the projections along (n, 3, 3) poses."""
    return _take(grid, np.ascontiguousarray(poses, np.float32), half_disc(shell))


def insert_slices(
    values: np.ndarray, weights: np.ndarray, poses: np.ndarray, shell: int, group: np.ndarray
) -> np.ndarray:
    """Sum (n, points) complex `values` and real `weights` onto the grid, at every symmetry mate.

    Returns float32 of shape (*grid_shape, 3): the real part, the imaginary part, the weight.
    """
    sums = np.zeros((*grid_shape(shell), 3), np.float32)
    for rotation in group:
        mates = np.ascontiguousarray(poses @ rotation, np.float32)
        _insert(sums, values, weights, mates, half_disc(shell))
    sums[:, :, 0] += sums[::-1, ::-1, 0] * np.array([1, -1, 1], np.float32)
    return sums


@kernel
def locate(pose: np.ndarray, kx: int, ky: int, reach: int) -> tuple:
    """A slice point's grid cell, its place in it, and -1 if it stands for its conjugate."""
    u, v = np.float32(OVERSAMPLING * kx), np.float32(OVERSAMPLING * ky)
    x = u * pose[0, 0] + v * pose[1, 0]
    sign = np.copysign(np.float32(1), x)
    x *= sign
    y = sign * (u * pose[0, 1] + v * pose[1, 1]) + np.float32(reach)
    z = sign * (u * pose[0, 2] + v * pose[1, 2]) + np.float32(reach)
    i, j, k = np.uint32(z), np.uint32(y), np.uint32(x)
    return i, j, k, z - np.float32(i), y - np.float32(j), x - np.float32(k), sign


@kernel
def _take(grid: np.ndarray, poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    spectra = np.empty((len(poses), len(points)), np.complex64)
    one = np.float32(1)
    for n in range(len(poses)):
        pose = poses[n]
        for p in range(len(points)):
            i, j, k, fz, fy, fx, sign = locate(pose, points[p, 0], points[p, 1], grid.shape[2] - 1)
            real = imag = np.float32(0)
            for a in range(2):
                for b in range(2):
                    share = (fz if a else one - fz) * (fy if b else one - fy)
                    low = grid[i + np.uint32(a), j + np.uint32(b), k]
                    high = grid[i + np.uint32(a), j + np.uint32(b), k + np.uint32(1)]
                    real += share * (low.real + fx * (high.real - low.real))
                    imag += share * (low.imag + fx * (high.imag - low.imag))
            spectra[n, p] = complex(real, sign * imag)
    return spectra


@kernel
def _insert(
    sums: np.ndarray, values: np.ndarray, weights: np.ndarray, poses: np.ndarray, points: np.ndarray
) -> None:
    one = np.float32(1)
    for n in range(len(poses)):
        pose = poses[n]
        for p in range(len(points)):
            i, j, k, fz, fy, fx, sign = locate(pose, points[p, 0], points[p, 1], sums.shape[2] - 1)
            real, imag, weight = values[n, p].real, sign * values[n, p].imag, weights[n, p]
            for a in range(2):
                for b in range(2):
                    for c in range(2):
                        share = (
                            (fz if a else one - fz)
                            * (fy if b else one - fy)
                            * (fx if c else one - fx)
                        )
                        z, y, x = i + np.uint32(a), j + np.uint32(b), k + np.uint32(c)
                        sums[z, y, x, 0] += share * real
                        sums[z, y, x, 1] += share * imag
                        sums[z, y, x, 2] += share * weight
