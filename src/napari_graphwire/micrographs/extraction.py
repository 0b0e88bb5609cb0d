"""Boxes cut from a micrograph, binned and normalised as `relion_preprocess` does it."""

import numpy as np

from napari_graphwire.images.fourier import centre_distance, resample
from napari_graphwire.io.stack import LazyStack

_BOX_DIAMETERS = 1.6  # room for an error of the pick, and for the signal that the CTF spreads
_BACKGROUND_FROM = 0.375  # of the box, which is RELION's default
_SMALLEST_BOX = 16


def box_for(diameter_px: float) -> int:
    """An even box for a particle, in the micrograph's pixels."""
    return max(_SMALLEST_BOX, 2 * round(_BOX_DIAMETERS * diameter_px / 2))


class Boxes(LazyStack):
    """(n, size, size) images, cut when they are read. Their background has mean 0 and variance 1.

    Args:
        white: (height, width) with protein white. It is mirrored where a box passes its edge.
        picks: (n, 2) whole x and y, which come to lie on the pixel `box // 2`.
        box: In the micrograph's pixels.
    """

    def __init__(self, white: np.ndarray, picks: np.ndarray, box: int, size: int) -> None:
        self.shape = len(picks), size, size
        self.padded, self.picks, self.box = np.pad(white, box // 2, "symmetric"), picks, box

    def read(self, rows: np.ndarray) -> np.ndarray:
        box, size = self.box, self.shape[-1]
        images = np.empty((len(rows), size, size), np.float32)
        for image, (x, y) in zip(images, self.picks[rows], strict=True):
            image[:] = resample(self.padded[y : y + box, x : x + box], size, 2)
        return _normalised(images)


def _normalised(images: np.ndarray) -> np.ndarray:
    """Less the plane that fits the background, and over that background's deviation."""
    size, flat = images.shape[-1], images.reshape(len(images), -1)
    outside = centre_distance(size, 2).ravel() > _BACKGROUND_FROM * size
    plane = np.vstack([np.ones(size**2), *np.indices((size, size)).reshape(2, -1) / size])
    flat = flat - flat[:, outside] @ np.linalg.pinv(plane[:, outside]) @ plane
    deviation = flat[:, outside].std(axis=1, keepdims=True)
    return (flat / np.where(deviation > 0, deviation, 1)).astype(np.float32).reshape(images.shape)
