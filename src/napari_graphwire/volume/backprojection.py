"""Maps from posed particles."""

import numpy as np

from napari_graphwire.compute import blocks, map_blocks
from napari_graphwire.images.fourier import centre_distance, shift_phases
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import (
    OVERSAMPLING,
    grid_shape,
    grid_shells,
    grid_to_volume,
    insert_slices,
)
from napari_graphwire.volume.fits import Fits

_BLOCK_POINTS = 2_500_000


def backproject(
    observed: Observations, fits: Fits, weight: np.ndarray, group: np.ndarray, shell: int
) -> np.ndarray:
    """The sums of `insert_slices` over the particles of positive (count,) weight."""
    rows = np.flatnonzero(weight > 1e-3)
    parts = (rows[block] for block in blocks(len(rows), int(_BLOCK_POINTS / (1.6 * shell**2))))
    jobs = ((observed.part(r, shell), fits.part(r), weight[r]) for r in parts)
    return sum(map_blocks(_insert, jobs, (group,)), np.zeros((*grid_shape(shell), 3), np.float32))


def _insert(part: Observations, fits: Fits, weight: np.ndarray, group: np.ndarray) -> np.ndarray:
    gain = part.transfer * fits.scale[:, None].astype(np.float32)
    weighted = gain * weight[:, None].astype(np.float32)
    values = shift_phases(fits.shifts, part.shell)
    values *= part.spectra
    values *= weighted
    return insert_slices(values, weighted * gain, fits.poses, part.shell, group)


def signal_power(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(shells,) power of the map in each shell, from what two halves' sums share."""
    shell = (first.shape[2] - 1) // OVERSAMPLING - 1
    shells = grid_shells(shell).ravel()
    shared = first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]
    weight = first[..., 2] * second[..., 2]
    return np.maximum(np.bincount(shells, shared.ravel()), 0) / (
        np.bincount(shells, weight.ravel()) + 1e-30
    )


def solve(sums: np.ndarray, power: np.ndarray, box: int, filled: float) -> np.ndarray:
    """The Wiener estimate of a map whose shells have `power`, with its solvent at zero.

    `filled` is the share of the box that a later mask keeps, and so the share of the noise.
    """
    shell = (sums.shape[2] - 1) // OVERSAMPLING - 1
    prior = np.zeros(len(power), np.float32)
    prior[: shell + 1] = power[: shell + 1] * OVERSAMPLING**3 / filled
    prior[0] = prior[1]
    prior = prior[grid_shells(shell)]
    gain = prior / (prior * sums[..., 2] + 1)
    grid = np.ascontiguousarray(sums[..., :2]).view(np.complex64)[..., 0] * gain
    volume = grid_to_volume(grid, box)
    distance = centre_distance(box, 3)
    return volume - np.median(volume[(distance > 0.44 * box) & (distance < 0.5 * box)])
