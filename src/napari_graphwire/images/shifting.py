"""Particles moved to their centres, and expanded in a basis there."""

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.lanes import WIDTH
from napari_graphwire.images.expansion import coefficients_of
from napari_graphwire.images.fourier import axis_indices, axis_phases, point_count
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.steerable import Basis

NO_OFFSETS = np.zeros((1, 2))
_IMAGES_AT_ONCE = 4096


def particles_at_once(offsets: int) -> int:
    """For a block of `expand_shifted` with so many offsets. They fill the kernel's lanes."""
    return WIDTH * max(1, _IMAGES_AT_ONCE // (WIDTH * offsets))


def shifted(spectra: np.ndarray, gain: np.ndarray, shifts: np.ndarray, shell: int) -> np.ndarray:
    """(n, points) `spectra * gain * shift_phases(shifts, shell)`, for a gain of one row or n."""
    result = np.empty((len(shifts), point_count(shell)), np.complex64)
    _shifted(
        np.ascontiguousarray(spectra, np.complex64),
        np.ascontiguousarray(gain, np.float32),
        axis_phases(shifts, shell),
        axis_indices(shell),
        result,
    )
    return result


@kernel
def _shifted(
    spectra: np.ndarray, gain: np.ndarray, axes: np.ndarray, at: np.ndarray, result: np.ndarray
) -> None:
    for row in range(len(result)):
        weighed = row % len(gain)
        for p in range(result.shape[1]):
            value = spectra[row, p] * axes[row, 0, at[0, p]] * axes[row, 1, at[1, p]]
            result[row, p] = value * gain[weighed, p]


@movable("spectra")
def expand_shifted(
    part: Observations,
    shifts: np.ndarray,
    basis: Basis,
    offsets: np.ndarray = NO_OFFSETS,
    flipped: bool = False,
) -> np.ndarray:
    """(n * offsets, components) coefficients after the (n, 2) `shifts` plus each of `offsets`.

    The particles are multiplied by their transfer, or only by its sign if they are to be `flipped`.
    """
    gain = np.sign(part.transfer) if flipped else part.transfer
    return coefficients_of(part.spectra, gain, shifts, offsets, basis.folded)
