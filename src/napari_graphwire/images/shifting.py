"""Particles moved to their centres, and expanded in a basis there."""

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.images.fourier import axis_indices, axis_phases, point_count
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.steerable import Basis, mirror_pairs

NO_OFFSETS = np.zeros((1, 2))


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
    moves = (shifts[:, None] + offsets).reshape(-1, 2)
    upper, lower = mirror_pairs(basis.shell)
    folded = np.empty((2, 2, len(moves), len(upper)), np.float32)
    _fold(
        (part.spectra, np.ascontiguousarray(gain, np.float32), axis_phases(moves, basis.shell)),
        np.ascontiguousarray(axis_indices(basis.shell)[:, upper]),
        upper.astype(np.uint32),
        lower.astype(np.uint32),
        folded,
    )
    return basis.expand_folded(folded)


@kernel
def _fold(
    particles: tuple, at: np.ndarray, upper: np.ndarray, lower: np.ndarray, folded: np.ndarray
) -> None:
    """`_shifted`, straight into the form that `Basis.expand_folded` takes."""
    spectra, gain, axes = particles
    for row in range(len(axes)):
        own = row * len(spectra) // len(axes)
        weighed = own % len(gain)
        for pair in range(len(upper)):
            along_x, along_y = axes[row, 0, at[0, pair]], axes[row, 1, at[1, pair]]
            above = spectra[own, upper[pair]] * gain[weighed, upper[pair]] * along_y
            below = np.complex64(0)
            if pair < len(lower):
                below = spectra[own, lower[pair]] * gain[weighed, lower[pair]] * along_y.conjugate()
            total, difference = (above + below) * along_x, (above - below) * along_x
            folded[0, 0, row, pair], folded[0, 1, row, pair] = total.real, difference.real
            folded[1, 0, row, pair], folded[1, 1, row, pair] = total.imag, difference.imag
