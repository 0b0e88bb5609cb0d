"""Restore the contrast that a map loses at high resolution.

Amplitudes fall as exp(-B s^2 / 4) at s = 1 / resolution. Finer than 10 angstroms a protein's own
spectrum is roughly flat, so the slope there gives B (Rosenthal and Henderson, J Mol Biol 333,
2003). As in RELION, a negative B-factor sharpens.
"""

import numpy as np

from napari_graphwire.images.fourier import soft_edge
from napari_graphwire.maps.fsc import (
    filtered,
    fsc,
    lasting_crossing,
    rfft_shells,
    signal_share,
    spectral_products,
)

_FLAT_FROM_ANGSTROM = 10
_FINE_ENOUGH_ANGSTROM = 7  # over a shorter range, the molecule's own shape sets the slope
_FEWEST_SHELLS = 6  # that a slope is fitted to
_EDGE_SHELLS = 2  # the width of the low-pass filter's edge
_MOST_NOISE = 0.05  # of a sharpened map's power; its surface then lies three deviations above it
_STEPS = 50  # in which a B-factor is lowered to that
_MOST_LOG_GAIN = 20  # keeps any B-factor within float32


def estimated_b_factor(
    first: np.ndarray, second: np.ndarray, last_shell: float, width_angstrom: float
) -> float | None:
    """In square angstroms, from what two masked half maps share; None if they are too coarse."""
    shells = rfft_shells(len(first)).ravel()
    power = np.bincount(shells, spectral_products(first, second)[0].ravel()) / np.bincount(shells)
    used = np.arange(int(np.ceil(width_angstrom / _FLAT_FROM_ANGSTROM)), int(last_shell) + 1)
    used = used[power[used] > 0]
    if len(used) < _FEWEST_SHELLS or last_shell < width_angstrom / _FINE_ENOUGH_ANGSTROM:
        return None
    # Each shell counts by its precision, so the noisy tail has little say.
    curve = fsc(first, second)[used]
    precision = used * curve / np.hypot(1, curve)
    slope = np.polyfit((used / width_angstrom) ** 2, np.log(power[used]) / 2, 1, w=precision)[0]
    return round(4 * float(slope), 1)


def bearable_b_factor(
    first: np.ndarray, second: np.ndarray, curve: np.ndarray, b_factor: float, width_angstrom: float
) -> float:
    """As much of `b_factor` as two masked half maps bear, before noise covers them in dust."""
    shells = rfft_shells(len(first)).ravel()
    cross, own, other = (
        np.bincount(shells, power.ravel())[: len(curve)]
        for power in spectral_products(first, second)
    )
    whole, noise = own + other + 2 * cross, own + other - 2 * cross
    for each in b_factor * np.linspace(1, 0, _STEPS + 1):
        gain = _gain(curve, each, width_angstrom) ** 2
        if gain @ noise <= _MOST_NOISE * (gain @ whole):
            break
    return round(float(each), 1) or 0.0


def sharpened(
    volume: np.ndarray, curve: np.ndarray, b_factor: float, width_angstrom: float
) -> np.ndarray:
    """An unfiltered map, sharpened, weighted by its FSC `curve` and cut off at its resolution."""
    return filtered(volume, _gain(curve, b_factor, width_angstrom))


def _gain(curve: np.ndarray, b_factor: float, width_angstrom: float) -> np.ndarray:
    shells = np.arange(len(curve))
    gain = np.exp(np.minimum(-b_factor / 4 * (shells / width_angstrom) ** 2, _MOST_LOG_GAIN))
    gain *= np.sqrt(signal_share(curve))
    return gain * soft_edge(shells - lasting_crossing(curve), _EDGE_SHELLS)
