"""Align images in real space, for display."""

import numpy as np
from scipy import ndimage

from napari_graphwire.core.geometry import in_plane


def aligned(
    images: np.ndarray, angle: np.ndarray, mirrored: np.ndarray, origins: np.ndarray | None = None
) -> np.ndarray:
    """Centre (n, box, box) images by (n, 2) origins in pixels, flip y where mirrored, then turn.

    With an edge's angle and mirror flag, this takes its target onto its source.
    """
    result = np.array(images, np.float32)
    centre = np.full(2, result.shape[-1] // 2)
    shifts = np.zeros((len(result), 2)) if origins is None else origins
    moves = in_plane(np.asarray(angle, float), np.asarray(mirrored))
    for image, move, shift in zip(result, moves, shifts, strict=True):
        back = move[1::-1, 1::-1].T  # [y, x] order
        offset = centre - shift[::-1] - back @ centre
        image[:] = ndimage.affine_transform(image, back, offset, order=1, cval=image.mean())
    return result
