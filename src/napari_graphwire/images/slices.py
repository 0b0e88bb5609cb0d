"""Central slices of a volume's Fourier transform: taking them, and putting them back.

The transform lives on a grid twice as fine as the shells, read and written trilinearly. Only
kx >= 0 is stored, in a cube indexed [kz, ky, kx] that is just large enough for the last shell.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from napari_graphwire.compute.kernels import inlined, kernel
from napari_graphwire.images.fourier import centre_distance, half_disc

OVERSAMPLING = 2


def grid_reach(shell: int) -> int:
    return OVERSAMPLING * (shell + 1)


def grid_shape(shell: int) -> tuple[int, int, int]:
    reach = grid_reach(shell)
    return 2 * reach + 1, 2 * reach + 1, reach + 1


@inlined
def grid_shell(i: int, j: int, k: int, reach: int) -> int:
    """The shell of a grid point. All those past the grid's last shell share the next."""
    distance = np.sqrt(np.float32((i - reach) ** 2 + (j - reach) ** 2 + k * k)) / OVERSAMPLING
    return min(int(distance + 0.49), reach // OVERSAMPLING)


@lru_cache(maxsize=16)
def low_shells(shell: int, last: int) -> np.ndarray:
    """Which points of the grid for `shell` lie in the shells up to `last`."""
    reach = grid_reach(shell)
    distance = centre_distance(2 * reach + 1, 3)[..., reach:] / OVERSAMPLING
    return np.minimum(np.floor(distance + 0.49), shell + 1) <= last


def take_slices(grid: np.ndarray, poses: np.ndarray, shell: int) -> np.ndarray:
    """(n, points) packed spectra of the projections along (n, 3, 3) poses."""
    return _take(grid, np.ascontiguousarray(poses, np.float32), half_disc(shell))


def insert_slices(
    values: np.ndarray, weights: np.ndarray, poses: np.ndarray, shell: int, group: np.ndarray
) -> np.ndarray:
    """Sum (n, points) complex `values` and real `weights` onto the grid, at every symmetry mate.

    Returns float32 of shape (*grid_shape, 3): the real part, the imaginary part, the weight.
    """
    sums = empty_sums(shell)
    add_slices(slice(0, len(sums)), sums, values, weights, poses, group)
    return completed(sums)


def empty_sums(shell: int) -> np.ndarray:
    return np.zeros((*grid_shape(shell), 3), np.float32)


def add_slices(
    planes: slice,
    sums: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    poses: np.ndarray,
    group: np.ndarray,
) -> None:
    """`insert_slices` onto some `planes` of `sums`, so that threads can share one grid."""
    points = half_disc((sums.shape[2] - 1) // OVERSAMPLING - 1)
    for rotation in group:
        mates = np.ascontiguousarray(poses @ rotation, np.float32)
        _insert(sums, values, weights, mates, points, planes.start, planes.stop)


def completed(sums: np.ndarray) -> np.ndarray:
    """`sums` after the last `add_slices`: the plane kx = 0 takes its conjugate samples."""
    sums[:, :, 0] += sums[::-1, ::-1, 0] * np.array([1, -1, 1], np.float32)
    return sums


def even_slabs(shell: int, count: int) -> list[slice]:
    """The grid's planes in `count` parts, which random slices hit about equally often."""
    reach, side = grid_reach(shell), np.linspace(-1, 1, count + 1)
    edges = np.rint(reach + (reach + 1) * np.sign(side) * np.abs(side) ** 1.6).astype(int)
    return [slice(max(int(start), 0), int(stop)) for start, stop in pairwise(edges)]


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
    sums: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    poses: np.ndarray,
    points: np.ndarray,
    first_plane: int,
    end_plane: int,
) -> None:
    one = np.float32(1)
    for n in range(len(poses)):
        pose = poses[n]
        for p in range(len(points)):
            i, j, k, fz, fy, fx, sign = locate(pose, points[p, 0], points[p, 1], sums.shape[2] - 1)
            real, imag, weight = values[n, p].real, sign * values[n, p].imag, weights[n, p]
            for a in range(2):
                if not first_plane <= i + a < end_plane:
                    continue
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
