"""Transforms, shifts and steerable expansions of images."""

import math

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.gpu.tensors import download, resident, unit_phases, upload
from napari_graphwire.images.fourier import centring_phases, half_disc, point_count, resampling
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.images.slices import slice_points
from napari_graphwire.images.steerable import Basis, frequency_groups
from napari_graphwire.poses.averages import Damping


def arrays_of(part: Observations, shell: int) -> tuple[Tensor, Tensor]:
    """Spectra and transfer. All that are held go to the device once, and stay there."""
    held, points = part.held, point_count(shell)
    spectra = resident(held.spectra)[upload(part.rows), :points]
    return spectra, resident(held.transfer)[upload(part.transfer_rows), :points]


def phases_of(shifts: Tensor, shell: int) -> Tensor:
    return unit_phases(-2 * math.pi * shifts @ resident(slice_points(shell)))


def to_spectra(images: np.ndarray, shell: int) -> np.ndarray:
    return download(spectra_of(upload(images), shell))


def spectra_of(images: Tensor, shell: int) -> Tensor:
    (kx, ky), box = half_disc(shell).T, images.shape[-1]
    whole = torch.fft.rfft2(images)
    return whole[:, upload(ky % box), upload(kx)] * resident(centring_phases(box, shell))


def to_images(spectra: np.ndarray, shell: int, box: int) -> np.ndarray:
    return download(images_of(upload(spectra), shell, box))


def images_of(spectra: Tensor, shell: int, box: int) -> Tensor:
    kx, ky = half_disc(shell).T
    values = spectra * resident(centring_phases(box, shell)).conj()
    half = values.new_zeros(len(values), box, box // 2 + 1)
    half[:, upload(ky % box), upload(kx)] = values
    axis = np.flatnonzero(kx == 0)
    half[:, upload(-ky[axis] % box), 0] = values[:, upload(axis)].conj()
    return torch.fft.irfft2(half, (box, box))


def resample(array: np.ndarray, size: int, ndim: int) -> np.ndarray:
    if array.shape[-1] == size:
        return np.asarray(array, np.float32)
    return download(resampled(upload(array).float(), size, ndim))


def resampled(array: Tensor, size: int, ndim: int) -> Tensor:
    if array.shape[-1] != size:
        matrix = resident(resampling(array.shape[-1], size))
        for _ in range(ndim):
            array = (array @ matrix.T).movedim(-1, -ndim)
    return array


def sampled(images: np.ndarray, maps: np.ndarray, points: np.ndarray, cubic: bool) -> np.ndarray:
    box = images.shape[-1]
    pixels = upload(points).float() @ upload(maps).transpose(1, 2) + box // 2
    grid, mode = pixels[:, None] * (2 / (box - 1)) - 1, "bicubic" if cubic else "bilinear"
    stack = upload(images)[:, None]
    if cubic and grid.device.type == "mps":  # Older releases of torch have no bicubic kernel there.
        stack, grid = stack.cpu(), grid.cpu()
    found = torch.nn.functional.grid_sample(stack, grid, mode, "zeros", True)
    return download(found[:, 0, 0])


def expand(basis: Basis, spectra: np.ndarray) -> np.ndarray:
    return download(_expanded(basis, upload(spectra[:, : point_count(basis.shell)] + 0j)))


def expand_shifted(
    part: Observations,
    shifts: np.ndarray,
    basis: Basis,
    offsets: np.ndarray = NO_OFFSETS,
    flipped: bool = False,
) -> np.ndarray:
    spectra, transfer = arrays_of(part, basis.shell)
    spectra = spectra * (transfer.sign() if flipped else transfer)
    centred = spectra * phases_of(upload(shifts), basis.shell)
    moved = centred[:, None] * phases_of(upload(offsets), basis.shell)
    return download(_expanded(basis, moved.flatten(0, 1)))


def _expanded(basis: Basis, spectra: Tensor) -> Tensor:
    coefficients = spectra.new_empty(len(spectra), len(basis.frequencies))
    for part, (columns, matrix) in zip((spectra.real, spectra.imag), basis.halves, strict=True):
        product = (part @ resident(matrix).T).unflatten(1, (len(columns), 2))
        coefficients[:, resident(columns)] = torch.complex(product[..., 0], product[..., 1])
    return coefficients


def evaluate(basis: Basis, coefficients: np.ndarray) -> np.ndarray:
    return download(_evaluated(basis, upload(coefficients + 0j)))


def _evaluated(basis: Basis, coefficients: Tensor) -> Tensor:
    values = torch.view_as_real(coefficients)
    real, imag = (values[:, resident(own)].flatten(1) @ resident(m) for own, m in basis.halves)
    return torch.complex(real, imag)


def damped_images(
    values: np.ndarray, noisiness: np.ndarray, shifts: np.ndarray, damping: Damping, box: int
) -> np.ndarray:
    basis, power = damping.basis, resident(damping.power)
    kept, planes = power / (power + upload(noisiness)), torch.view_as_real(upload(values))
    planes = planes.movedim(-1, 0)
    groups = zip(frequency_groups(basis.frequencies), map(resident, damping.axes), strict=True)
    damped = torch.cat([(planes[..., g] @ axes * kept[:, g]) @ axes.T for g, axes in groups], -1)
    spectra = _evaluated(basis, torch.complex(*damped) * resident(damping.gain))
    return download(images_of(spectra * phases_of(-upload(shifts), basis.shell), basis.shell, box))
