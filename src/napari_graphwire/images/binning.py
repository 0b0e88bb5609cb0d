"""Read raw images: check them, remove hot pixels, and bin them."""

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.keeping import open_shelf
from napari_graphwire.core.duplicates import blank_broken
from napari_graphwire.core.particles import ImageStack
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import resample
from napari_graphwire.io.stack_part import StackPart

HOT_SIGMAS = 6.5
BLOCK_PIXELS = 2**20


def bin_images(stack: ImageStack, box: int, progress: Progress = silent) -> np.ndarray:
    """(count, box, box) float16 images, each scaled to mean 0 and variance 1 before binning."""
    count, size = stack.shape[0], stack.shape[-1]
    images = np.empty((count, box, box), np.float16)
    parts = blocks(count, max(1, BLOCK_PIXELS // size**2))
    jobs = ((StackPart(stack, np.arange(rows.start, rows.stop)),) for rows in parts)
    for rows, block in zip(parts, map_blocks(binned, jobs, (box,)), strict=True):
        images[rows] = block
        progress("Reading particles", rows.stop / count)
    return images


def binned(part: StackPart, box: int) -> np.ndarray:
    """`bin_images` on this thread. A cluster's worker reads only those that it has not kept."""
    shelf = open_shelf.get() if part.in_files else None
    images, unread = np.empty((len(part), box, box), np.float16), np.arange(len(part))
    if shelf:
        keys = [(*place, box) for place in part.places()]
        kept = np.array([key in shelf.arrays for key in keys], bool)
        for row in unread[kept]:
            images[row] = shelf.arrays[keys[row]]
        unread = unread[~kept]
    for block in blocks(len(unread), max(1, BLOCK_PIXELS // part.shape[-1] ** 2)):
        images[unread[block]] = clean_images(part, unread[block], box, np.float16)
    if shelf:
        for row in unread:
            shelf.keep(keys[row], images[row].copy())
    return images


def clean_images(
    stack: ImageStack, rows: np.ndarray, box: int, dtype: type = np.float32
) -> np.ndarray:
    """(rows, box, box) images, read and `cleaned`."""
    return cleaned(StackPart(stack, rows)[:], box, dtype)


@movable("raw_images")
def cleaned(images: np.ndarray, box: int, dtype: type) -> np.ndarray:
    """(n, size, size) float32 images are `standardised`, and then binned to `box`."""
    return resample(standardised(images), box, 2).astype(dtype, copy=False)


def standardised(images: np.ndarray) -> np.ndarray:
    """In place: mean 0 and variance 1, without hot pixels. Broken images are blank."""
    flat = images.reshape(len(images), -1)
    low, high = blank_broken(flat)
    flat -= low[:, None]
    flat /= np.where(high > low, high - low, 1)[:, None]
    _to_unit_variance(flat)
    for index in np.flatnonzero(np.maximum(flat.max(axis=1), -flat.min(axis=1)) > HOT_SIGMAS):
        while _remove_hot_pixels(images[index]):
            _to_unit_variance(flat[index : index + 1])
    return images


def _to_unit_variance(flat: np.ndarray) -> None:
    flat -= flat.mean(axis=1, keepdims=True)
    deviation = np.sqrt(np.einsum("np,np->n", flat, flat) / flat.shape[1])
    flat /= np.where(deviation > 0, deviation, 1)[:, None]


def _remove_hot_pixels(image: np.ndarray) -> bool:
    """Replace pixels of a standardised image that stand far out from their neighbours."""
    y, x = np.nonzero(np.abs(image) > HOT_SIGMAS)
    padded = np.pad(image, 1, mode="reflect")
    around = np.median([padded[y + dy, x + dx] for dy in range(3) for dx in range(3)], axis=0)
    hot = np.abs(image[y, x] - around) > np.maximum(HOT_SIGMAS - 1, np.abs(around))
    image[y[hot], x[hot]] = around[hot]
    return bool(hot.any())
