"""Particles that were picked more than once. Their coordinates and their noise tell."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.picks import filaments, nearest_picks
from napari_graphwire.core.progress import Progress
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.overlap import like_noise, shared_noise
from napari_graphwire.images.survey import band_limit
from napari_graphwire.pipeline.half_sets import split_warnings
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.pipeline.subset import narrowed

_SAME_PARTICLE = 0.5  # in particle radii; the centres of two molecules are further apart
_TYPICAL_REPEATS = 0.95  # this quantile of their distances tells repeats outside a subset


def find_repeats(run: Run, _: Handover, progress: Progress) -> Run:
    """Gives each repeat its first copy, so that it shares that one's half and has no weight."""
    prepared = run.prepared
    assert prepared is not None
    progress("Looking for repeated picks", 0.0)
    pairs, first_copy = _repeated_pairs(run), prepared.first_copy.copy()
    if (filament := filaments(run.particles.table)) is not None:  # Segments are meant to overlap.
        pairs = pairs[filament[pairs[:, 0]] != filament[pairs[:, 1]]]
    for first, second in pairs[np.lexsort(pairs.T)].tolist():
        if first_copy[second] == second and first_copy[first] >= 0:
            first_copy[second] = first_copy[first]
    new = np.flatnonzero(first_copy != prepared.first_copy)
    # An exact duplicate of a repeat follows it.
    first_copy = np.where(first_copy < 0, -1, first_copy[first_copy])
    warnings = [
        f"{len(new):,} of the picks repeat another pick of their particle; image {row + 1} repeats "
        f"image {first_copy[row] + 1}. Each particle counts once, and its copies stay in its half "
        "set with a trust of 0."
        for row in new[:1]
    ]
    noted = *prepared.warnings, *warnings, *split_warnings(run.particles, first_copy)
    return replace(run, prepared=replace(prepared, first_copy=first_copy, warnings=noted))


def _repeated_pairs(run: Run) -> np.ndarray:
    """(n, 2) rising rows. Outside a subset, picks count that are as close as its repeats."""
    held = np.arange(run.particles.count) if run.subset is None else run.subset
    part = run if run.subset is None else narrowed(run)
    assert part.prepared is not None
    observed = observations(part, part.prepared).part(shell=band_limit(part.prepared.noise_power))
    near, distance = nearest_picks(run.particles.table)
    inside = np.isin(near, held).all(axis=1)
    is_same = _show_one_particle(part, observed, np.searchsorted(held, near[inside]))
    reach = np.quantile(distance[inside][is_same], _TYPICAL_REPEATS) if is_same.any() else -1
    repeated = distance <= 1.001 * reach
    repeated[inside] = is_same
    alike = like_noise(observed)
    return np.concatenate([near[repeated], held[alike[_show_one_particle(part, observed, alike)]]])


def _show_one_particle(run: Run, observed: Observations, pairs: np.ndarray) -> np.ndarray:
    """(n,) for (n, 2) rows. Neighbouring boxes can overlap too, but round other centres."""
    prepared = run.prepared
    assert prepared is not None
    shared, offset = shared_noise(observed, pairs)
    centred = offset * prepared.box + np.subtract(*prepared.origins[pairs.T])
    apart = np.linalg.norm([offset * prepared.box, centred], axis=2).min(axis=0)
    return shared & (apart < _SAME_PARTICLE * prepared.radius_px)
