"""One micrograph for the eye: binned and blurred, and its spectrum beside the fit."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_graphwire.io.micrographs import read_micrograph
from napari_graphwire.micrographs.ctf_fit import fit_picture, ring_view
from napari_graphwire.micrographs.opaque import without_opaque
from napari_graphwire.micrographs.picking import Picking

_MOST_PIXELS = 1400  # along a side, which is about what a screen shows
_BLUR_ANGSTROM = 6.0  # particles are hard to see in finer noise


@dataclass(frozen=True, eq=False)
class MicrographPicture:
    """A (height, width) image from 0 to 1, whose pixel spans `binning` of the micrograph's."""

    image: np.ndarray
    binning: int = 1


def blank_picture(picking: Picking, index: int) -> MicrographPicture:
    """Stands in for a file that cannot be read, or has not been yet."""
    survey = picking.survey(index)
    shape = (survey.height, survey.width) if survey and survey.height else (1024, 1024)
    binning = max(shape) // 64
    return MicrographPicture(np.full([-(-n // binning) for n in shape], 0.2, np.float32), binning)


def micrograph_picture(picking: Picking, index: int) -> MicrographPicture:
    image = read_micrograph(picking.micrographs.paths[index])
    binning = min(-(-max(image.shape) // _MOST_PIXELS), *image.shape)
    height, width = (n // binning for n in image.shape)
    blocks = image[: height * binning, : width * binning].reshape(height, binning, width, binning)
    blur = _BLUR_ANGSTROM / (binning * picking.micrographs.pixel_size)
    image = ndimage.gaussian_filter(blocks.mean(axis=(1, 3)), blur)
    low, high = np.percentile(image[::3, ::3], [0.5, 99.8])
    return MicrographPicture(((image - low) / (high - low or 1)).astype(np.float32), binning)


def spectrum_picture(picking: Picking, index: int) -> tuple[np.ndarray, float]:
    """The Thon rings, with those of the run's CTF on the left; the resolution at its edge, in Å."""
    given = picking.micrographs
    ctf = picking.ctf and picking.ctf.part(slice(index, index + 1))
    image = without_opaque(read_micrograph(given.paths[index]))[0]
    rings, pixel_size = ring_view(image, given.pixel_size, ctf)
    return fit_picture(rings, pixel_size, ctf), 2 * pixel_size
