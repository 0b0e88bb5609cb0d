"""A grid bar, or anything else that stops the beam, would outweigh every particle beside it."""

import numpy as np
from scipy import ndimage

_BLOCKS = 32  # along the shorter side
_WELL_LIT = 0.8  # of the noisiest blocks' noise, which comes with the electrons
_OPAQUE = 4.0  # standard deviations of a pixel; carbon and thick ice stay under half of that


def without_opaque(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """A (height, width) micrograph with such parts filled evenly, and a coarse mask of the rest.

    The mask is None if there are none.
    """
    side = max(min(image.shape) // _BLOCKS, 8)
    rows, columns = (n // side for n in image.shape)
    step = max(1, side // 24)
    tiled = image[: rows * side, : columns * side].reshape(rows, side, columns, side)
    blocks = tiled[:, ::step, :, ::step].swapaxes(1, 2).reshape(rows, columns, -1)
    level = _medians(blocks)
    noise = 1.4826 * _medians(np.abs(blocks - level[..., None]))
    lit = noise >= _WELL_LIT * np.quantile(noise, 0.9)
    is_far = np.abs(level - np.median(level[lit])) > _OPAQUE * np.median(noise[lit])
    # A speck of ice is as dark, but small, and the pickers go round it.
    opaque = ndimage.binary_opening(is_far, np.ones((3, 3)))
    opaque = ndimage.binary_propagation(opaque, mask=is_far)
    clear = ~ndimage.binary_dilation(opaque, np.ones((3, 3)))
    if clear.all() or not clear.any():
        return image, None
    nearest = tuple(
        ndimage.distance_transform_edt(~clear, return_distances=False, return_indices=True)
    )
    down, along = (
        np.minimum(np.arange(n) // side, m - 1)
        for n, m in zip(image.shape, clear.shape, strict=True)
    )
    ground = ndimage.gaussian_filter(level[nearest], 1)
    return np.where(clear[down][:, along], image, ground[down][:, along]), clear


def _medians(blocks: np.ndarray) -> np.ndarray:
    """Along the last axis. NumPy sorts more quickly than it selects."""
    size = blocks.shape[-1]
    return np.sort(blocks)[..., (size - 1) // 2 : size // 2 + 1].mean(axis=-1)
