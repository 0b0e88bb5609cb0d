"""A first look at the picks: a montage of blurred particles, and their estimated diameter."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.mosaics import mosaic

ACROSS = 4
_BLUR = 0.075  # in particle radii
DIAMETER_RANGE = 0.2, 1.0  # as fractions of the box


class Montage(NamedTuple):
    """`picture` has `tiles` of `box` pixels, `ACROSS` to a row and one pixel apart."""

    picture: np.ndarray
    tiles: int
    box: int
    diameter_fraction: float

    @property
    def centres(self) -> np.ndarray:
        """(tiles, 2) the (y, x) pixel in the middle of each tile."""
        return (
            np.stack(np.divmod(np.arange(self.tiles), ACROSS), 1) * (self.box + 1) + self.box // 2
        )

    def diameter_through(self, spot: np.ndarray, pressed: np.ndarray) -> float:
        """As a fraction of the box, of the circle through a (y, x) pixel in the `pressed` tile."""
        centre = self.centres[np.linalg.norm(self.centres - pressed, axis=1).argmin()]
        return float(np.clip(2 * np.linalg.norm(spot - centre) / self.box, *DIAMETER_RANGE))


def montage_of(run: Run) -> Montage:
    from napari_graphwire.pipeline.steps.prepare import first_look

    look = first_look(run)
    images = look.images[:: max(1, len(look.images) // ACROSS**2)][: ACROSS**2]
    blur, box = _BLUR * look.radius_px, images.shape[-1]
    picture = mosaic(ndimage.gaussian_filter(images, (0, blur, blur)), ACROSS, ground=0)
    return Montage(picture, len(images), box, 2 * look.radius_px / box)
