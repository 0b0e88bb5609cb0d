"""Read raw images: check them, remove hot pixels, and bin them."""

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import ImageStack
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import resample

HOT_SIGMAS = 6.5
BLOCK_PIXELS = 2**20


def bin_images(stack: ImageStack, box: int, progress: Progress = silent) -> np.ndarray:
    """(count, box, box) float16 images, each scaled to mean 0 and variance 1 before binning."""
    count, size = stack.shape[0], stack.shape[-1]
    binned = np.empty((count, box, box), np.float16)
    parts = blocks(count, max(1, BLOCK_PIXELS // size**2))
    for rows, images in zip(parts, map_blocks(_bin_block, zip(parts), (stack, box)), strict=True):
        binned[rows] = images
        progress("Reading particles", rows.stop / count)
    return binned


def _bin_block(rows: slice, stack: ImageStack, box: int) -> np.ndarray:
    return resample(clean_images(stack, rows), box, 2).astype(np.float16)


def clean_images(stack: ImageStack, rows: slice | np.ndarray) -> np.ndarray:
    """(rows, size, size) float32 images of mean 0 and variance 1, without hot pixels."""
    images = np.array(stack[rows], np.float32)
    flat = images.reshape(len(images), -1)
    low, high = flat.min(axis=1), flat.max(axis=1)
    faults = {
        "holds NaN or infinite values": ~(np.isfinite(low) & np.isfinite(high)),
        "is constant": high == low,
    }
    for fault, broken in faults.items():
        if broken.any():
            raise GraphwireError(
                f"Image {np.r_[rows][broken.argmax()] + 1} {fault}. "
                "Remove that particle from the input, or extract it again."
            )
    flat -= low[:, None]
    flat /= (high - low)[:, None]
    _standardise(flat)
    for index in np.flatnonzero(np.maximum(flat.max(axis=1), -flat.min(axis=1)) > HOT_SIGMAS):
        while _remove_hot_pixels(images[index]):
            _standardise(flat[index : index + 1])
    return images


def _standardise(flat: np.ndarray) -> None:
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
