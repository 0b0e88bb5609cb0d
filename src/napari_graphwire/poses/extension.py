"""Extend a map past the working size: polish the poses on the original images, and widen the band.

In a round, each half's particles are read once, polished against their own half map, and
back-projected. The halves share only the shells that they shared at the working size.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from napari_graphwire.compute.blocks import blocks, chosen_cluster, map_blocks
from napari_graphwire.compute.devices import chosen_device
from napari_graphwire.compute.threads import core_count, map_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import (
    add_slices,
    completed,
    empty_sums,
    even_slabs,
    summed_slices,
)
from napari_graphwire.images.stream import ParticleStream
from napari_graphwire.maps.backprojection import unfiltered, weighted_slices
from napari_graphwire.maps.fsc import corrected_fsc, crossing, filtered, fsc
from napari_graphwire.maps.masks import fine_mask
from napari_graphwire.poses.fits import Fits, Priors, joined, with_rows
from napari_graphwire.poses.polish import polish

MOST_ROUNDS = 10
_LEAST_GAIN = 0.01  # the rounds end once the area under the FSC grows by less than this share
_BAND_GROWTH = 1.6  # the band grows by this factor while the FSC holds to its end
_BAND_MARGIN, _SHELLS_AHEAD = 1.12, 3  # and otherwise reaches so far past where the FSC falls
_STRONG_FSC = 0.8  # phases are randomised from where the unmasked FSC falls to this, as in RELION
_PRIORS = Priors(shift=0.01, contrast=0.2)  # the shifts' is about those at the working size
_STEPS = 2  # of the polish in each round
_PARTICLES_PER_SUM = 40  # for each shell, so that a worker's sums are smaller than its slices


@dataclass(frozen=True, eq=False)
class Molecule:
    """What stays the same from round to round. Arrays have a row for every particle.

    Attributes:
        weight: 0 for junk and for the other classes.
        centres: The shifts at the working size, as fractions of the box.
    """

    stream: ParticleStream
    weight: np.ndarray
    half: np.ndarray
    centres: np.ndarray
    group: np.ndarray
    radius_fraction: float
    shared_shell: int


def next_band(curve: np.ndarray, limit: int) -> int:
    """The last shell of the next round, after one whose FSC was `curve`."""
    reach, band = crossing(curve), len(curve) - 1
    wanted = _BAND_GROWTH * band if reach >= band else _BAND_MARGIN * reach + _SHELLS_AHEAD
    return min(limit, round(wanted))


def has_settled(before: np.ndarray, after: np.ndarray, limit: int) -> bool:
    """Whether a round has gained too little, and its band holds all shells with signal."""
    areas = [np.sum(curve[: int(crossing(after)) + 1]) for curve in (before, after)]
    wide_enough = crossing(after) < len(after) - 1 or len(after) > limit
    return bool(wide_enough and areas[1] < (1 + _LEAST_GAIN) * areas[0])


def masked_fsc(
    half_maps: np.ndarray, radius_fraction: float, band: int
) -> tuple[np.ndarray, np.ndarray]:
    """A soft mask round the molecule, and the (band + 1,) FSC under it, corrected for it."""
    first, second = half_maps
    mask = fine_mask(first, second, first + second, radius_fraction)
    strong = int(crossing(fsc(first, second)[: band + 1], _STRONG_FSC))
    return mask, corrected_fsc(first, second, mask, strong)[: band + 1]


def references(molecule: Molecule, half_maps: np.ndarray, curve: np.ndarray) -> list[np.ndarray]:
    """Each half's map under its own mask, with the signal's share of each shell."""
    shared = filtered(half_maps[1] - half_maps[0], np.full(molecule.shared_shell + 1, 0.5))
    gain = np.maximum(curve[: _last_useful(curve) + 1], 0)

    def reference(own: np.ndarray, other: np.ndarray, sign: int) -> np.ndarray:
        mask = fine_mask(own, other, own, molecule.radius_fraction)
        return filtered((own + sign * shared) * mask, gain)

    return list(map_threads(reference, [(*half_maps, 1), (*half_maps[::-1], -1)]))


def _last_useful(curve: np.ndarray) -> int:
    return min(int(crossing(curve)) + 1, len(curve) - 1)


def extend_once(
    molecule: Molecule,
    fits: Fits,
    last_round: tuple[np.ndarray, np.ndarray] | None,
    band: int,
    progress: Progress,
) -> tuple[Fits, np.ndarray]:
    """New fits, and (2, n, n, n) unfiltered half maps up to `band`, in a box that just holds it.

    `last_round` is its half maps and their FSC. Without one, the fits stay as they are.
    """
    volumes = references(molecule, *last_round) if last_round else None
    shell = min(band, _last_useful(last_round[1])) if last_round else 0
    box = min(2 * fft.next_fast_len(band + 1, real=True), molecule.stream.box)
    half_maps = np.empty((2, box, box, box), np.float32)
    for half in (0, 1):
        rows = np.flatnonzero((molecule.weight > 0) & (molecule.half == half))
        stage = span(progress, half / 2, (half + 1) / 2)
        volume = volumes[half] if volumes else None
        found, sums = _one_half(molecule, fits, rows, volume, shell, band, stage)
        half_maps[half] = unfiltered(sums, box)
        del sums
        if found:
            own = joined(found)
            # The half map is in units of the contrasts that made it, which would otherwise drift.
            level = max(np.average(own.contrast, weights=molecule.weight[rows]), 1e-3)
            half_maps[half] *= level
            own.contrast[:] /= level
            fits = with_rows(fits, rows, own)
    return fits, half_maps


def _one_half(
    molecule: Molecule,
    fits: Fits,
    rows: np.ndarray,
    volume: np.ndarray | None,
    shell: int,
    band: int,
    progress: Progress,
) -> tuple[list[Fits], np.ndarray]:
    """Each block's fits, and the sums of all."""
    grid = None if volume is None else volume_to_grid(volume, shell)
    sums, slabs, found = empty_sums(band), even_slabs(band, core_count()), []
    # Here one grid serves every thread, a slab for each. A GPU or a worker fills its own.
    size = molecule.stream.block_size
    apart = chosen_cluster.get() is not None or chosen_device.get() != "cpu"
    if apart:
        size *= -(-_PARTICLES_PER_SUM * band // size)
    parts = [rows[block] for block in blocks(len(rows), size)]
    jobs = (
        (molecule.stream.part(r), fits.part(r), molecule.centres[r], molecule.weight[r])
        for r in parts
    )
    shared = grid, shell, band
    if apart:
        results = map_blocks(_summed, jobs, (*shared, molecule.group))
    else:
        results = map_blocks(_fitted, jobs, shared)
    for part, *arrays in results:
        if apart:
            sums += arrays[0]
        else:
            list(map_threads(add_slices, zip(slabs), (sums, *arrays, part.poses, molecule.group)))
        found.append(part)
        progress("Refining at full size", len(found) / len(parts))
    return found, completed(sums)


def _fitted(
    stream: ParticleStream,
    fits: Fits,
    centres: np.ndarray,
    weight: np.ndarray,
    grid: np.ndarray | None,
    shell: int,
    band: int,
) -> tuple[Any, ...]:
    """One block's fits, and its `weighted_slices`."""
    part = stream.read(np.arange(len(fits)), band)
    if grid is not None:
        fits = polish(part.part(shell=shell), fits, centres, grid, _PRIORS, _STEPS)
    return fits, *weighted_slices(part, fits, weight)


def _summed(
    stream: ParticleStream,
    fits: Fits,
    centres: np.ndarray,
    weight: np.ndarray,
    grid: np.ndarray | None,
    shell: int,
    band: int,
    group: np.ndarray,
) -> tuple[Any, ...]:
    """The fits of several blocks, and their sums."""
    found = []

    def batch(block: slice) -> tuple[np.ndarray, ...]:
        rows = np.arange(block.start, block.stop)
        own = stream.part(rows), fits.part(rows), centres[rows], weight[rows]
        part, values, weights = _fitted(*own, grid, shell, band)
        found.append(part)
        return values, weights, part.poses

    sums = summed_slices(map(batch, blocks(len(fits), stream.block_size)), band, group)
    return joined(found), sums
