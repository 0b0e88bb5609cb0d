"""One micrograph for the eye: binned and blurred, and its spectrum beside the fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_graphwire.io.micrographs import read_micrograph
from napari_graphwire.micrographs.opaque import without_opaque
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.ring_pictures import (
    first_rings_angstrom,
    fit_picture,
    ring_picture,
    ring_profile,
)
from napari_graphwire.micrographs.spectrum import amplitude_spectrum
from napari_graphwire.review.plots import Plot, Series, resolution_ticks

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


class SpectrumPictures(NamedTuple):
    """Square pictures of the Thon rings from -1 to 1, with those of the run's CTF on the left.

    Attributes:
        pictures, edges: To Nyquist, and of the first rings; the resolution at their edges, in Å.
    """

    pictures: list[np.ndarray]
    edges: list[float]
    profile: Plot


def spectrum_pictures(picking: Picking, index: int) -> SpectrumPictures:
    given = picking.micrographs
    ctf = picking.ctf and picking.ctf.part(slice(index, index + 1))
    image = without_opaque(read_micrograph(given.paths[index]))[0]
    spectrum = amplitude_spectrum(image, given.pixel_size, to_nyquist=True)
    views = [ring_picture(*spectrum, finest) for finest in (0, first_rings_angstrom(ctf))]
    frequency, measured, fitted = ring_profile(*spectrum, ctf)
    series = [] if fitted is None else [Series("fit", frequency, fitted, "neutral")]
    profile = Plot(
        "ctf",
        "Radial profile",
        "1 / resolution (Å)",
        "",
        (*series, Series("spectrum", frequency, measured, "kept")),
        ticks=resolution_ticks(frequency[-1]),
    )
    pictures = [fit_picture(*view, ctf) for view in views]
    return SpectrumPictures(pictures, [2 * pixel_size for _, pixel_size in views], profile)
