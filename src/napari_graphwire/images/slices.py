"""Central slices of a volume's Fourier transform: taking them, and putting them back.

The transform lives on a grid twice as fine as the shells, read and written trilinearly. Only
kx >= 0 is stored, in a cube indexed [kz, ky, kx] that is just large enough for the last shell.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import inlined, inner, kernel
from napari_graphwire.compute.lanes import (
    add_scaled,
    load_4,
    load_8,
    multiply,
    prefetch,
    store,
    subtract,
)
from napari_graphwire.images.fourier import centre_distance, half_disc

OVERSAMPLING = 2
_AHEAD = 12  # points; a large grid's cells are asked for so long before they are needed
# The lower cell's share at x = 0, its change with x, the sums that keep their sign, and the others.
_INSERT_LANES = np.array(
    [
        [1, 1, 1, 0, 0, 0, 0, 0],
        [-1, -1, -1, 1, 1, 1, 0, 0],
        [1, 0, 1, 1, 0, 1, 0, 0],
        [0, 1, 0, 0, 1, 0, 0, 0],
    ],
    np.float32,
)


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


@movable("slices")
def take_slices(grid: np.ndarray, poses: np.ndarray, shell: int) -> np.ndarray:
    """(n, points) packed spectra of the projections along (n, 3, 3) poses."""
    poses, points = np.ascontiguousarray(poses, np.float32), slice_points(shell)
    spectra = np.empty((len(poses), 2 * points.shape[1]), np.float32)
    _take(grid.view(np.float32), poses, points, *cell_scratch(points.shape[1]), spectra)
    return spectra.view(np.complex64)


def cell_scratch(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `cell`, `place` and `found` that `locate` and `read_cells` fill, for so many points."""
    place, found = np.empty((4, count), np.float32), np.empty((3, 4 * count), np.float32)
    return np.empty(count, np.int64), place, found


def insert_slices(
    values: np.ndarray, weights: np.ndarray, poses: np.ndarray, shell: int, group: np.ndarray
) -> np.ndarray:
    """Sum (n, points) complex `values` and real `weights` onto the grid, at every symmetry mate.

    Returns float32 of shape (*grid_shape, 3): the real part, the imaginary part, the weight.
    """
    return completed(summed_slices([(values, weights, poses)], shell, group))


@movable("slices")
def summed_slices(batches: Iterable[tuple], shell: int, group: np.ndarray) -> np.ndarray:
    """`insert_slices` for batches of values, weights and poses. The sums are not `completed`."""
    sums = empty_sums(shell)
    for values, weights, poses in batches:
        add_slices(slice(0, len(sums)), sums, values, weights, poses, group)
    return sums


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
    points = slice_points((sums.shape[2] - 1) // OVERSAMPLING - 1)
    mates = np.ascontiguousarray(poses[:, None] @ group, np.float32)
    count = points.shape[1]
    packed, chosen = np.zeros((count, 8), np.float32), np.zeros(count + _AHEAD, np.uint32)
    scratch = (*cell_scratch(count)[:2], packed, chosen)
    _insert(sums, values, weights, mates, points, planes.start, planes.stop, scratch)


def completed(sums: np.ndarray) -> np.ndarray:
    """`sums` after the last `add_slices`: the plane kx = 0 takes its conjugate samples."""
    sums[:, :, 0] += sums[::-1, ::-1, 0] * np.array([1, -1, 1], np.float32)
    return sums


def even_slabs(shell: int, count: int) -> list[slice]:
    """The grid's planes in `count` parts, which random slices hit about equally often."""
    reach, side = grid_reach(shell), np.linspace(-1, 1, count + 1)
    edges = np.rint(reach + (reach + 1) * np.sign(side) * np.abs(side) ** 1.6).astype(int)
    return [slice(max(int(start), 0), int(stop)) for start, stop in pairwise(edges)]


@cache
def slice_points(shell: int) -> np.ndarray:
    """(2, points) float32 kx and ky of a packed spectrum."""
    return np.ascontiguousarray(half_disc(shell).T, np.float32)


@inner
def locate(
    pose: np.ndarray,
    kx: np.ndarray,
    ky: np.ndarray,
    reach: int,
    cell: np.ndarray,
    place: np.ndarray,
) -> None:
    """Fill in each slice point's flat grid `cell`, and its `place` in it.

    The rows of `place` are its z, y and x, and -1 if it stands for its conjugate; else 1.
    """
    fine, middle = np.float32(OVERSAMPLING), np.float32(reach)
    ux, uy, uz = fine * pose[0, 0], fine * pose[0, 1], fine * pose[0, 2]
    vx, vy, vz = fine * pose[1, 0], fine * pose[1, 1], fine * pose[1, 2]
    side, row = np.int32(2 * reach + 1), np.uint64(reach + 1)
    fz, fy, fx, signs = place[0], place[1], place[2], place[3]
    for p in range(len(kx)):
        x = kx[p] * ux + ky[p] * vx
        sign = np.copysign(np.float32(1), x)
        x *= sign
        y = sign * (kx[p] * uy + ky[p] * vy) + middle
        z = sign * (kx[p] * uz + ky[p] * vz) + middle
        i, j, k = np.int32(z), np.int32(y), np.int32(x)
        cell[p] = np.uint64(np.uint32(i * side + j)) * row + np.uint64(np.uint32(k))
        fz[p], fy[p], fx[p] = z - np.float32(i), y - np.float32(j), x - np.float32(k)
        signs[p] = sign


@inner
def read_cells(
    parts: np.ndarray, cell: np.ndarray, place: np.ndarray, count: int, found: np.ndarray
) -> None:
    """Interpolate along z and y. The rows of `found` get the value, and its slopes by y and by z.

    Each has four floats for a point: the complex number at the lower x, then that at the higher.
    `parts` is the grid, viewed as float32.
    """
    row, plane, width = parts.shape[2], parts.shape[1] * parts.shape[2], found.shape[1]
    for p in range(count):
        _fetch_corners(parts, 2 * cell[min(p + _AHEAD, count - 1)], row, plane)
        at, fz, fy = 2 * cell[p], place[0, p], place[1, p]
        near, far = load_4(parts, at), load_4(parts, at + plane)
        near_slope = subtract(load_4(parts, at + row), near)
        far_slope = subtract(load_4(parts, at + plane + row), far)
        near = add_scaled(near, near_slope, fy)
        by_z = subtract(add_scaled(far, far_slope, fy), near)
        store(found, 4 * p, add_scaled(near, by_z, fz))
        store(found, width + 4 * p, add_scaled(near_slope, subtract(far_slope, near_slope), fz))
        store(found, 2 * width + 4 * p, by_z)


@inlined
def _fetch_corners(array: np.ndarray, at: int, row: int, plane: int) -> None:
    prefetch(array, at)
    prefetch(array, at + row)
    prefetch(array, at + plane)
    prefetch(array, at + plane + row)


@kernel
def _take(
    parts: np.ndarray,
    poses: np.ndarray,
    points: np.ndarray,
    cell: np.ndarray,
    place: np.ndarray,
    found: np.ndarray,
    spectra: np.ndarray,
) -> None:
    count = points.shape[1]
    value, fx, sign = found[0], place[2], place[3]
    for n in range(len(poses)):
        locate(poses[n], points[0], points[1], parts.shape[2] // 2 - 1, cell, place)
        read_cells(parts, cell, place, count, found)
        out = spectra[n]
        for p in range(count):
            out[2 * p] = value[4 * p] + fx[p] * (value[4 * p + 2] - value[4 * p])
            out[2 * p + 1] = sign[p] * (
                value[4 * p + 1] + fx[p] * (value[4 * p + 3] - value[4 * p + 1])
            )


@kernel
def _insert(
    sums: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    mates: np.ndarray,
    points: np.ndarray,
    first_plane: int,
    end_plane: int,
    scratch: tuple,
) -> None:
    """Eight lanes cover the three sums of two cells along x, and add 0 to the two floats after."""
    count, row, plane = points.shape[1], 3 * sums.shape[2], 3 * sums.shape[1] * sums.shape[2]
    first, end, one = first_plane * plane, end_plane * plane, np.float32(1)
    cell, place, packed, chosen = scratch
    lower, to_higher = load_8(_INSERT_LANES, 0), load_8(_INSERT_LANES, 8)
    unsigned, signed = load_8(_INSERT_LANES, 16), load_8(_INSERT_LANES, 24)
    for n in range(len(mates)):
        for p in range(count):
            packed[p, 0] = packed[p, 3] = values[n, p].real
            packed[p, 1] = packed[p, 4] = values[n, p].imag
            packed[p, 2] = packed[p, 5] = weights[n, p]
        for pose in mates[n]:
            locate(pose, points[0], points[1], sums.shape[2] - 1, cell, place)
            wanted = 0
            for p in range(count):
                chosen[wanted] = p
                wanted += (3 * cell[p] + plane >= first) & (3 * cell[p] < end)
            for slot in range(wanted):
                _fetch_corners(sums, 3 * cell[chosen[slot + _AHEAD]], row, plane)
                q = chosen[slot]
                at, fz, fy = 3 * cell[q], place[0, q], place[1, q]
                gain = multiply(
                    add_scaled(lower, to_higher, place[2, q]),
                    add_scaled(unsigned, signed, place[3, q]),
                )
                sample = multiply(load_8(packed, 8 * np.int64(q)), gain)
                if at >= first:
                    _add_rows(sums, at, row, sample, one - fz, fy)
                if at + plane < end:
                    _add_rows(sums, at + plane, row, sample, fz, fy)


@inlined
def _add_rows(sums: np.ndarray, at: int, row: int, sample: Any, share: float, fy: float) -> None:
    store(sums, at, add_scaled(load_8(sums, at), sample, share - share * fy))
    store(sums, at + row, add_scaled(load_8(sums, at + row), sample, share * fy))
