"""A map's 3D Fourier transform, on the grid that slices are taken from and inserted into.

The map is padded to twice its box one axis at a time, so the padded cube never exists.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.images.slices import OVERSAMPLING, grid_reach, grid_shape

_BLOCK_SAMPLES = 2**19


@lru_cache(maxsize=16)
def interpolation_loss(box: int) -> np.ndarray:
    """What trilinear interpolation of the transform multiplies the volume by, along one axis."""
    return np.sinc((np.arange(box) - box // 2) / (OVERSAMPLING * box)).astype(np.float32) ** 2


def _corrected(volume: np.ndarray) -> np.ndarray:
    gain = 1 / interpolation_loss(len(volume))
    return volume * gain[:, None, None] * (gain[:, None] * gain)


def _moved(array: np.ndarray, axis: int, size: int, negative: int, positive: int) -> np.ndarray:
    """`array`, whose `axis` starts at index -`negative`, in the order that an FFT of `size` takes.

    It holds `positive` samples from index 0 on. The others are zero.
    """
    result = np.zeros((*array.shape[:axis], size, *array.shape[axis + 1 :]), array.dtype)
    source, target = array.swapaxes(0, axis), result.swapaxes(0, axis)
    target[:positive], target[size - negative :] = source[negative:], source[:negative]
    return result


@movable("slices")
def volume_to_grid(volume: np.ndarray, shell: int) -> np.ndarray:
    """The complex64 grid of a (box, box, box) volume, up to `shell`."""
    box, reach = len(volume), grid_reach(shell)
    size, sides = OVERSAMPLING * box, (box // 2, box - box // 2)
    k, stored = np.arange(-reach, reach + 1) % size, min(reach, size // 2) + 1
    volume, grid = _corrected(volume.astype(np.float32)), np.zeros(grid_shape(shell), np.complex64)
    step = max(1, _BLOCK_SAMPLES // size**2)
    planes = np.empty((box, len(k), stored), np.complex64)
    for z in blocks(box, step):
        rows = fft.rfft(_moved(volume[z], 2, size, *sides))[..., :stored]
        planes[z] = fft.fft(_moved(rows, 1, size, *sides), axis=1, overwrite_x=True)[:, k]
    for y in blocks(len(k), step):
        columns = _moved(planes[:, y], 0, size, *sides)
        grid[:, y, :stored] = fft.fft(columns, axis=0, overwrite_x=True)[k]
    return grid


@movable("slices")
def grid_to_volume(grid: np.ndarray, box: int) -> np.ndarray:
    """The (box, box, box) float32 volume of a grid that slices were inserted into."""
    reach, size = grid.shape[-1] - 1, OVERSAMPLING * box
    top, x = min(reach, size // 2 - 1), np.arange(box) - box // 2
    inside = slice(reach - top, reach + top + 1)
    grid, step = grid[inside, inside, : top + 1], max(1, _BLOCK_SAMPLES // size**2)
    planes = np.empty((box, *grid.shape[1:]), np.complex64)
    for y in blocks(grid.shape[1], step):
        columns = _moved(grid[:, y], 0, size, top, top + 1)
        planes[:, y] = fft.ifft(columns, axis=0, overwrite_x=True)[x]
    volume = np.empty((box,) * 3, np.float32)
    for z in blocks(box, step):
        rows = fft.ifft(_moved(planes[z], 1, size, top, top + 1), axis=1, overwrite_x=True)[:, x]
        volume[z] = fft.irfft(rows, size)[..., x]
    return _corrected(volume)
