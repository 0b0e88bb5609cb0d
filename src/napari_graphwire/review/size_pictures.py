"""A size that has competed, in a picture and in words."""

import numpy as np
from scipy import ndimage

from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.micrographs.blobs import OVERHANG
from napari_graphwire.micrographs.likeness import WIDTH
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.sizes import SizeProposal
from napari_graphwire.review.mosaics import mosaic, stretched

_ACROSS, _ZOOM = 2, 2


def size_picture(size: SizeProposal) -> np.ndarray:
    """A square of its averages, from 0 to 1, each in a circle of its diameter."""
    box = _ZOOM * (size.averages.shape[-1] if size.averages.size else 32)
    tiles = np.zeros((_ACROSS**2, box, box), np.float32)
    for tile, average in zip(tiles, size.averages, strict=False):
        tile[:] = stretched(ndimage.zoom(average, _ZOOM, order=1))
    circle = np.clip(1 - np.abs(centre_distance(box, 2) - box * OVERHANG / WIDTH / 2), 0, 1)
    return mosaic(np.maximum(tiles, circle), _ACROSS, 0)


def size_text(size: SizeProposal) -> str:
    return f"{size.blob.diameter:g} Å" + " white" * size.blob.is_white


def size_in_use(picking: Picking) -> int | None:
    """Which of its sizes the picks have, if any."""
    known = [(size.blob.diameter, size.blob.is_white) for size in picking.sizes]
    own = picking.diameter, picking.is_white
    return known.index(own) if own in known else None
