"""Maps from posed particles."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from napari_graphwire.compute.blocks import blocks, chosen_cluster, even_blocks, map_blocks
from napari_graphwire.compute.devices import chosen_device
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.threads import core_count, map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.images.fourier_grid import grid_to_volume
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import shifted
from napari_graphwire.images.slices import (
    OVERSAMPLING,
    add_slices,
    completed,
    empty_sums,
    even_slabs,
    grid_shell,
    summed_slices,
)
from napari_graphwire.images.stream import ParticleStream
from napari_graphwire.maps.grid_symmetry import GridTurn, split_group, with_turned_copies

_BLOCK_POINTS = 2_500_000  # Fourier samples in one block
_LARGE_SHELL = 32  # past this, a grid is too large to have copies of
_WORTH_TURNING = 60  # slices for each shell; fewer are inserted more quickly than a grid is turned
_PARTICLES_PER_SUM = 40  # for each shell, so that a worker's sums are smaller than its slices
TYPICAL_FILL = 0.3  # the share of its box that a particle's mask keeps
_HARDLY_FILTERED = 30  # overstating the signal by this factor all but turns the Wiener filter off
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
    particles: Observations | ParticleStream,
    placed: Placement,
    weight: np.ndarray,
    group: np.ndarray,
    shell: int,
    progress: Progress = silent,
) -> np.ndarray:
    """The sums of `insert_slices` over the particles of positive (count,) weight."""
    rows, size = np.flatnonzero(weight > 1e-3), _block_size(shell)
    turns: list[GridTurn] = []
    if len(group) > 1 and len(rows) * len(group) > _WORTH_TURNING * shell and shell <= _LARGE_SHELL:
        group, turns = split_group(group)
    apart = chosen_cluster.get() is not None or chosen_device.get() != "cpu"
    # A large grid is one for all threads, a slab for each. A GPU or a worker fills its own.
    shared = shell > _LARGE_SHELL and not apart
    if apart:
        size = max(size, _PARTICLES_PER_SUM * shell)
    parts = [rows[part] for part in even_blocks(len(rows), size)]
    jobs = ((particles.part(r, shell), placed.part(r), weight[r]) for r in parts)
    sums, slabs = empty_sums(shell), even_slabs(shell, core_count())
    results: Iterator[Any]
    results = map_blocks(weighted_slices, jobs) if shared else map_blocks(_sums, jobs, (group,))
    for done, result in enumerate(results):
        if shared:
            poses = placed.poses[parts[done]]
            list(map_threads(add_slices, zip(slabs), (sums, *result, poses, group)))
        else:
            sums += result
        progress("Making the map", (done + 1) / len(parts))
    return with_turned_copies(completed(sums), turns)


def _block_size(shell: int) -> int:
    return max(1, int(_BLOCK_POINTS / (1.6 * shell**2)))


def _sums(
    particles: Observations | ParticleStream,
    placed: Placement,
    weight: np.ndarray,
    group: np.ndarray,
) -> np.ndarray:
    batches = (
        (*weighted_slices(particles.part(r), placed.part(r), weight[r]), placed.poses[r])
        for r in blocks(len(placed), _block_size(particles.shell))
    )
    return summed_slices(batches, particles.shell, group)


def weighted_slices(
    particles: Observations | ParticleStream, placed: Placement, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, points) values and weights that particles add to a map's sums."""
    part = particles.loaded()
    gain = part.transfer * placed.contrast[:, None].astype(np.float32)
    weighted = gain * weight[:, None].astype(np.float32)
    return shifted(part.spectra, weighted, placed.shifts, part.shell), weighted * gain


def signal_power(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(shells,) power of the map in each shell, from what two halves' sums share."""
    totals = np.zeros((2, (first.shape[2] - 1) // OVERSAMPLING + 1))
    _shell_products(first, second, totals)
    shared, weight = totals
    return np.maximum(shared, 0) / (weight + 1e-30)


@kernel
def _shell_products(first: np.ndarray, second: np.ndarray, totals: np.ndarray) -> None:
    reach = first.shape[2] - 1
    for i in range(first.shape[0]):
        for j in range(first.shape[1]):
            for k in range(reach + 1):
                if first[i, j, k, 2] > 0:
                    shell = grid_shell(i, j, k, reach)
                    for part in range(3):
                        totals[part // 2, shell] += first[i, j, k, part] * second[i, j, k, part]


@kernel
def _wiener_grid(sums: np.ndarray, prior: np.ndarray, grid: np.ndarray) -> None:
    reach = sums.shape[2] - 1
    for i in range(sums.shape[0]):
        for j in range(sums.shape[1]):
            for k in range(reach + 1):
                power = prior[grid_shell(i, j, k, reach)]
                gain = power / (power * sums[i, j, k, 2] + np.float32(1))
                grid[i, j, k] = complex(gain * sums[i, j, k, 0], gain * sums[i, j, k, 1])


def unfiltered(sums: np.ndarray, box: int) -> np.ndarray:
    """The map with almost no filter, from these sums alone."""
    return solve(sums, _HARDLY_FILTERED * signal_power(sums, sums), box, 1.0)


def solve(sums: np.ndarray, power: np.ndarray, box: int, filled: float) -> np.ndarray:
    """The map, by a Wiener filter: sum(transfer * data) / (sum(transfer^2) + 1 / power).

    `power` is the signal's in each shell. `filled` is the share of the box that a later mask keeps,
    and so the share of the noise that stays. The solvent is set to zero.
    """
    shell = (sums.shape[2] - 1) // OVERSAMPLING - 1
    prior = np.zeros(len(power), np.float32)
    prior[: shell + 1] = power[: shell + 1] * OVERSAMPLING**3 / filled
    prior[0] = prior[1]
    grid = np.empty(sums.shape[:3], np.complex64)
    _wiener_grid(sums, prior, grid)
    volume = grid_to_volume(grid, box)
    distance = centre_distance(box, 3)
    return volume - np.median(volume[(distance > _SOLVENT_FROM * box) & (distance < 0.5 * box)])
