"""Maps from posed particles."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.images.fourier import centre_distance, shift_phases
from napari_graphwire.images.fourier_grid import grid_to_volume
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import OVERSAMPLING, grid_shape, grid_shells, insert_slices

_BLOCK_POINTS = 2_500_000  # Fourier samples in one block
TYPICAL_FILL = 0.3  # the share of its box that a particle's mask keeps
_SOLVENT_FROM = 0.44  # from this fraction of the box outwards, a map is taken to be solvent


@dataclass(frozen=True, eq=False)
class Placement:
    """Where each particle lies on a map.

    Attributes:
        poses: (count, 3, 3) float32.
        shifts: (count, 2) (x, y) centring shifts, as fractions of the box.
        contrast: (count,) relative to the map.
    """

    poses: np.ndarray
    shifts: np.ndarray
    contrast: np.ndarray

    def __len__(self) -> int:
        return len(self.poses)

    def part(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def backproject(
    observed: Observations, placed: Placement, weight: np.ndarray, group: np.ndarray, shell: int
) -> np.ndarray:
    """The sums of `insert_slices` over the particles of positive (count,) weight."""
    rows = np.flatnonzero(weight > 1e-3)
    parts = (rows[block] for block in blocks(len(rows), int(_BLOCK_POINTS / (1.6 * shell**2))))
    jobs = ((observed.part(r, shell), placed.part(r), weight[r]) for r in parts)
    return sum(map_blocks(_insert, jobs, (group,)), np.zeros((*grid_shape(shell), 3), np.float32))


def _insert(
    part: Observations, placed: Placement, weight: np.ndarray, group: np.ndarray
) -> np.ndarray:
    gain = part.transfer * placed.contrast[:, None].astype(np.float32)
    weighted = gain * weight[:, None].astype(np.float32)
    values = shift_phases(placed.shifts, part.shell)
    values *= part.spectra
    values *= weighted
    return insert_slices(values, weighted * gain, placed.poses, part.shell, group)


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
    """The map, by a Wiener filter: sum(transfer * data) / (sum(transfer^2) + 1 / power).

    `power` is the signal's in each shell. `filled` is the share of the box that a later mask keeps,
    and so the share of the noise that stays. The solvent is set to zero.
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
    return volume - np.median(volume[(distance > _SOLVENT_FROM * box) & (distance < 0.5 * box)])
