"""What a micrograph's spectrum shows of crystalline ice and of drift."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.images.fourier import centre_distance, radial_means
from napari_graphwire.micrographs.ice_ring import ring_strength
from napari_graphwire.micrographs.spectrum import AZIMUTHS, sector_profiles

_COARSEST_ANGSTROM = 30.0  # the particles' own outlines rule the spectrum before this
_FINEST_DRIFT_ANGSTROM = 6.0  # and the detector's noise past this


class Flaws(NamedTuple):
    """Each is a ratio of powers, and about 1 for a perfect micrograph. None where it cannot show.

    Attributes:
        ice: The strongest ring near 3.7 Å, over the background there.
        spots: The strongest Bragg spot, over the mean of its ring.
        drift: The strongest direction over the weakest, which is the one that the image moved in.
    """

    ice: float | None = None
    spots: float | None = None
    drift: float | None = None


def flaws_of(spectrum: np.ndarray, pixel_size: float) -> Flaws:
    """From what `amplitude_spectrum` gives."""
    width, last = len(spectrum) * pixel_size, len(spectrum) // 2 - 2
    first = max(int(width / _COARSEST_ANGSTROM), 2)
    radii = np.arange(first, min(int(width / _FINEST_DRIFT_ANGSTROM), last))
    if len(radii) < 2:
        return Flaws()
    power, distance = np.square(spectrum, dtype=float), centre_distance(len(spectrum), 2)
    profile = radial_means(power)
    ratio = power / (np.interp(distance, np.arange(len(profile)), profile) + 1e-30)
    spots = ratio[(distance >= first) & (distance < last)].max()
    by_sector = sector_profiles(spectrum, radii).mean(axis=1)
    drift = np.exp(4 * np.abs(np.mean(by_sector * np.exp(2j * AZIMUTHS))))
    return Flaws(
        ring_strength(spectrum, pixel_size), round(float(spots), 1), round(float(drift), 2)
    )
