"""Where not to pick: ice, gold and carbon, which have more contrast than the clearest particles."""

import numpy as np
from scipy import ndimage

from napari_graphwire.micrographs.binned import Binned, high_pass, in_sigmas

_LOW_PASS = 3.0  # cycles across the particle
_SPECK = 1.8  # times a clear particle's contrast; a dense view can have about 1.4
_FILM = 1.1  # the same, for an area that is far wider than a particle
_FILM_WIDTH = 3.0  # in diameters


def local_contrast(micrograph: Binned, diameter: float) -> np.ndarray:
    """(height, width) the root mean square over a particle's area, relative to the usual one."""
    cycles = micrograph.frequency * diameter
    image = in_sigmas(
        micrograph.filtered(high_pass(2 * cycles) * np.exp(-((cycles / _LOW_PASS) ** 2)))
    )
    return np.sqrt(ndimage.gaussian_filter(image**2, diameter / micrograph.step / 4))


def contaminated(micrograph: Binned, diameter: float, particle_contrast: float) -> np.ndarray:
    """(height, width) bool, given the `local_contrast` of a clear particle."""
    contrast = local_contrast(micrograph, diameter)
    across = diameter / micrograph.step
    film = ndimage.grey_opening(contrast, np.ceil(_FILM_WIDTH * across).astype(int))
    found = (contrast > _SPECK * particle_contrast) | (film > _FILM * particle_contrast)
    return ndimage.maximum_filter(found, np.ceil(across / 2).astype(int))
