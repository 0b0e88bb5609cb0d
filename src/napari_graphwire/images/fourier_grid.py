"""A map's 3D Fourier transform, on the grid that slices are taken from and inserted into."""

from functools import lru_cache

import numpy as np
import torch

from napari_graphwire.images.fourier import recentre
from napari_graphwire.images.slices import OVERSAMPLING, grid_reach, grid_shape


@lru_cache(maxsize=16)
def _interpolation_loss(box: int) -> np.ndarray:
    """What trilinear interpolation of the transform multiplies the volume by."""
    axis = np.sinc((np.arange(box) - box // 2) / (OVERSAMPLING * box)).astype(np.float32) ** 2
    return axis[:, None, None] * axis[:, None] * axis


def volume_to_grid(volume: np.ndarray, shell: int) -> np.ndarray:
    """The complex64 grid of a (box, box, box) volume, up to `shell`."""
    box, reach = len(volume), grid_reach(shell)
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
