"""What is left of the particles after a map's projections."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.gpu.slicing import slices_of
from napari_graphwire.gpu.spectra import arrays_of, images_of, phases_of, samples_of
from napari_graphwire.gpu.tensors import download, upload
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.fits import Fits
from napari_graphwire.sorting.variability import GAIN_RIDGE, IMAGE_SAMPLING, Readings, gain_terms

_IMAGES_AT_ONCE = 1024


def seen_and_predicted(
    observed: Observations, fits: Fits, half: np.ndarray, grids: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    seen, predicted, _ = _compared(observed, fits, half, grids)
    return download(seen), download(predicted)


def _compared(
    observed: Observations, fits: Fits, half: np.ndarray, grids: Sequence[np.ndarray]
) -> tuple[Tensor, Tensor, Tensor]:
    """`seen_and_predicted`, and the transfer's magnitude."""
    spectra, transfer = arrays_of(observed, observed.shell)
    predicted = torch.empty_like(spectra)
    for own, grid in enumerate(grids):
        rows = np.flatnonzero(half == own)
        predicted[upload(rows)] = slices_of(grid, fits.poses[rows], observed.shell)
    seen = spectra * transfer.sign() * phases_of(upload(fits.shifts), observed.shell)
    return seen, predicted * transfer.abs(), transfer.abs()


def readings_at(
    observed: Observations,
    fits: Fits,
    half: np.ndarray,
    grids: list[np.ndarray],
    poses: np.ndarray,
    points: np.ndarray,
) -> Readings:
    shell, box = observed.shell, IMAGE_SAMPLING * observed.shell
    maps, places = upload(box * poses[:, :, :2]), upload(points).flatten(0, 1)
    values = places.new_empty(*poses.shape[:2], points.shape[1])
    for block in blocks(len(observed), _IMAGES_AT_ONCE):
        seen, predicted, gain = _compared(
            observed.part(block), fits.part(block), half[block], grids
        )
        images = images_of(_less_gains(seen, predicted, shell) * gain, shell, box)
        for row, each in enumerate(maps[:, block]):
            mates = samples_of(images, each, places, cubic=False).unflatten(1, points.shape[:2])
            values[row, block] = mates.sum(dim=1)
    values -= values.mean(dim=1, keepdim=True)
    values /= values[1].std(correction=0) + 1e-30
    further = values[2:].flatten(0, 1)
    return Readings(*map(download, (values[0], values[1], further.T @ further / len(further))))


def _less_gains(seen: Tensor, predicted: Tensor, shell: int) -> Tensor:
    powers = upload(gain_terms(shell))
    normal = torch.einsum("np,ap,bp->nab", predicted.abs() ** 2, powers, powers)
    normal += GAIN_RIDGE * torch.eye(len(powers), device=powers.device)
    pull = (seen * predicted.conj()).real @ powers.T
    gains = (torch.linalg.inv_ex(normal).inverse @ pull[..., None])[..., 0]
    return seen - predicted * (gains @ powers)
