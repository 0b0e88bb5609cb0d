"""A map's transform, and the slices that are taken from it and put into it."""

import math
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.gpu.spectra import arrays_of, phases_of
from napari_graphwire.gpu.tensors import download, resident, upload
from napari_graphwire.images.fourier_grid import interpolation_loss
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import (
    OVERSAMPLING,
    grid_reach,
    grid_shape,
    slice_points,
)

_POINTS_AT_ONCE = 2**21


def volume_to_grid(volume: np.ndarray, shell: int) -> np.ndarray:
    box, reach = len(volume), grid_reach(shell)
    size = OVERSAMPLING * box
    k, stored = upload(np.arange(-reach, reach + 1) % size), min(reach, size // 2) + 1

    def padded(values: Tensor) -> Tensor:
        return torch.nn.functional.pad(values, (0, size - box)).roll(-(box // 2), -1)

    values = torch.fft.rfft(padded(_corrected(upload(volume))))[..., :stored]
    for axis in (1, 0):
        values = torch.fft.fft(padded(values.movedim(axis, -1)))[..., k].movedim(-1, axis)
    return download(torch.nn.functional.pad(values, (0, reach + 1 - stored)))


def grid_to_volume(grid: np.ndarray, box: int) -> np.ndarray:
    reach, size = grid.shape[-1] - 1, OVERSAMPLING * box
    top, x = min(reach, size // 2 - 1), upload((np.arange(box) - box // 2) % size)
    inside = slice(reach - top, reach + top + 1)
    values = upload(grid[inside, inside, : top + 1])
    for axis in (0, 1):
        values = torch.nn.functional.pad(values.movedim(axis, -1), (0, size - 2 * top - 1))
        values = torch.fft.ifft(values.roll(-top, -1))[..., x].movedim(-1, axis)
    return download(_corrected(torch.fft.irfft(values, size)[..., x]))


def _corrected(volume: Tensor) -> Tensor:
    gain = 1 / resident(interpolation_loss(len(volume)))
    return volume * gain[:, None, None] * (gain[:, None] * gain)


def _corners(
    poses: Tensor, shell: int, reach: int
) -> tuple[Tensor, Iterator[tuple[Tensor, list[Tensor], tuple[int, ...]]]]:
    """(n, points) -1 where a point stands for its conjugate, and the 8 corners of its cell.

    A corner is its flat index, its share along x, y and z, and whether it is the far one there.
    """
    place = OVERSAMPLING * poses[:, :2].transpose(1, 2) @ resident(slice_points(shell))
    sign = 1 - 2 * (place[:, 0] < 0).float()
    x, y, z = (place * sign[:, None]).unbind(1)
    low = [axis.floor() for axis in (x, y + reach, z + reach)]
    parts = [axis - floor for axis, floor in zip((x, y + reach, z + reach), low, strict=True)]
    strides = 1, reach + 1, (reach + 1) * (2 * reach + 1)
    cell = low[0].long() + low[1].long() * strides[1] + low[2].long() * strides[2]
    return sign, (
        (
            cell + int(np.dot(far, strides)),
            [part if is_far else 1 - part for part, is_far in zip(parts, far, strict=True)],
            far,
        )
        for far in product((0, 1), repeat=3)
    )


def _conjugated(values: Tensor, sign: Tensor) -> Tensor:
    return torch.complex(values.real, values.imag * sign)


def _in_blocks(count: int, shell: int) -> list[slice]:
    return blocks(count, max(1, _POINTS_AT_ONCE // slice_points(shell).shape[1]))


def take_slices(grid: np.ndarray, poses: np.ndarray, shell: int) -> np.ndarray:
    return download(slices_of(grid, poses, shell))


def slices_of(grid: np.ndarray, poses: np.ndarray, shell: int) -> Tensor:
    flat = resident(grid).flatten()
    spectra = flat.new_zeros(len(poses), slice_points(shell).shape[1])
    for rows in _in_blocks(len(poses), shell):
        sign, corners = _corners(upload(poses[rows]), shell, grid.shape[2] - 1)
        for at, (x, y, z), _ in corners:
            spectra[rows] += flat[at] * (x * y * z)
        spectra[rows] = _conjugated(spectra[rows], sign)
    return spectra


def summed_slices(batches: Iterable[tuple], shell: int, group: np.ndarray) -> np.ndarray:
    shape = grid_shape(shell)
    sums = resident(slice_points(shell)).new_zeros(math.prod(shape), 3)
    for *arrays, poses in batches:
        values, weights = map(upload, arrays)
        for rotation in group:
            sign, corners = _corners(upload(poses @ rotation), shell, shape[2] - 1)
            samples = torch.stack([values.real, values.imag * sign, weights], dim=-1)
            for at, (x, y, z), _ in corners:
                sums.index_add_(0, at.flatten(), (samples * (x * y * z)[..., None]).flatten(0, 1))
    return download(sums).reshape(*shape, 3)


def model_products(
    part: Observations, poses: np.ndarray, shifts: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    shell, axes = part.shell, upload(poses)
    spectra, transfer = arrays_of(part, shell)
    flat = resident(grid).flatten()
    sign, corners = _corners(axes, shell, grid.shape[2] - 1)
    found = spectra.new_zeros(len(axes), 4, spectra.shape[1])  # the slopes by x, y, z; the value
    for at, (x, y, z), far in corners:
        slopes = [(2 * f - 1) * s * sign for f, s in zip(far, (y * z, x * z, x * y), strict=True)]
        found += flat[at][:, None] * torch.stack([*slopes, x * y * z], dim=1)
    found = _conjugated(found, sign[:, None]) * transfer[:, None]
    along_x, along_y, along_z = (OVERSAMPLING * axes.to(found.dtype) @ found[:, :3]).unbind(1)
    (kx, ky), model = resident(slice_points(shell)), found[:, 3]
    turns = [ky * along_z, -kx * along_z, kx * along_y - ky * along_x]
    moves = [2j * math.pi * k * model for k in (kx, ky)]
    rows = torch.stack([*turns, *moves, model, spectra * phases_of(upload(shifts), shell)], dim=1)
    rows = torch.view_as_real(rows).flatten(2)
    return download(rows[:, :6] @ rows.transpose(1, 2))
