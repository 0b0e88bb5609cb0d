"""Particles moved to their centres, and expanded in a basis there."""

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.images.fourier import axis_indices, axis_phases, point_count, shift_phases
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
    upper, lower = mirror_pairs(basis.shell)
    phases = shift_phases(offsets, basis.shell)
    moves = np.zeros((len(offsets), 4, len(upper)), np.float32)
    for at, side in ((0, upper), (2, lower)):
        moves[:, at, : len(side)] = phases.real[:, side]
        moves[:, at + 1, : len(side)] = phases.imag[:, side]
    folded = np.empty((2, 2, len(shifts) * len(offsets), len(upper)), np.float32)
    _fold(
        (part.spectra, np.ascontiguousarray(gain, np.float32), axis_phases(shifts, basis.shell)),
        np.ascontiguousarray(axis_indices(basis.shell)[:, upper]),
        (upper.astype(np.uint32), lower.astype(np.uint32), np.empty_like(moves[0])),
        moves,
        folded,
    )
    return basis.expand_folded(folded)


@kernel
def _fold(
    particles: tuple, at: np.ndarray, pairs: tuple, moves: np.ndarray, folded: np.ndarray
) -> None:
    """`_shifted`, and then moved by each offset, in the form that `Basis.expand_folded` takes.

    The four rows of a move, and of `own`, are the upper point's two parts and the lower point's.
    """
    (spectra, gain, axes), (upper, lower, own) = particles, pairs
    for row in range(len(axes)):
        weighed = row % len(gain)
        for pair in range(len(upper)):
            along_x, along_y = axes[row, 0, at[0, pair]], axes[row, 1, at[1, pair]]
            above = spectra[row, upper[pair]] * gain[weighed, upper[pair]] * along_y
            below = np.complex64(0)
            if pair < len(lower):
                below = spectra[row, lower[pair]] * gain[weighed, lower[pair]] * along_y.conjugate()
            above, below = above * along_x, below * along_x
            own[0, pair], own[1, pair] = above.real, above.imag
            own[2, pair], own[3, pair] = below.real, below.imag
        for offset in range(len(moves)):
            move, out = moves[offset], row * len(moves) + offset
            for part in range(2):
                total, difference = folded[part, 0, out], folded[part, 1, out]
                sign = np.float32(2 * part - 1)
                a, b, c, d = move[part], move[1 - part], move[2 + part], move[3 - part]
                for pair in range(len(upper)):
                    high = own[0, pair] * a[pair] + sign * own[1, pair] * b[pair]
                    low = own[2, pair] * c[pair] + sign * own[3, pair] * d[pair]
                    total[pair], difference[pair] = high + low, high - low
