"""The two half sets, which must share no particle and no filament."""

import numpy as np
import pandas as pd

from napari_graphwire.core.particles import Particles
from napari_graphwire.core.picks import filaments
from napari_graphwire.pipeline.run import Run

_SMALLEST_HALF = 0.3  # a split is fair if neither half has less than this share


def half_sets(run: Run) -> np.ndarray:
    """(count,) 0 or 1: the start's split, or the input's own if it is fair, or a random one.

    The copies of one particle, and the segments of one filament, follow the first of them.
    """
    assert run.prepared is not None
    leader = _leaders(run.particles, run.prepared.first_copy)
    if run.start is not None:
        return run.start.half[leader]
    given = given_halves(run.particles)
    if given is not None and _is_fair(given[leader]):
        return given[leader]
    firsts, which = np.unique(leader, return_inverse=True)
    order = np.random.default_rng(run.settings.seed).permutation(len(firsts))
    return (order[which] % 2).astype(np.int8)


def split_warnings(particles: Particles, first_copy: np.ndarray) -> list[str]:
    """If the input's own split has to be mended."""
    given = given_halves(particles)
    moved = 0 if given is None else np.sum(given != given[_leaders(particles, first_copy)])
    return [
        f"The input's half sets are not independent: {moved:,} images are in another half than "
        "a copy of their particle, or than the first segment of their filament. The split was "
        "mended, and the written tables have the new one."
    ] * bool(moved)


def _leaders(particles: Particles, first_copy: np.ndarray) -> np.ndarray:
    """(count,) the row whose half each particle takes."""
    leader = np.where(first_copy < 0, np.arange(len(first_copy)), first_copy)
    filament = filaments(particles.table)
    if filament is None:
        return leader
    if not filament.any():  # One filament is cut in two, so that few segments overlap across.
        filament = (leader >= len(leader) // 2).astype(int)
    return np.unique(filament, return_index=True)[1][filament[leader]]


def given_halves(particles: Particles) -> np.ndarray | None:
    """(count,) 0 or 1; None unless the input has a fair split of all its particles."""
    if "rlnRandomSubset" not in particles.table:
        return None
    given = pd.to_numeric(particles.table["rlnRandomSubset"], errors="coerce").to_numpy(float) - 1
    return given.astype(np.int8) if np.isin(given, (0, 1)).all() and _is_fair(given) else None


def _is_fair(half: np.ndarray) -> bool:
    return bool(_SMALLEST_HALF < half.mean() < 1 - _SMALLEST_HALF)
