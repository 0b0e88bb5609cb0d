"""The expectation step: fit blocks of particles to a map, each with its own reach."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.blocks import even_blocks, map_blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.centring import MAX_SHIFT, shift_grid
from napari_graphwire.images.fourier import point_count
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.fits import Fits, better_of, joined, with_rows
from napari_graphwire.poses.matching import (
    Search,
    Templates,
    make_templates,
    match_views,
)
from napari_graphwire.poses.polish import polish
from napari_graphwire.poses.problem import Problem

_NEAR_STEP = 0.06  # between the shifts of a local search, in particle radii
_WORTH_A_STEP = 0.3  # shifts that spread over less than this share of a step are only polished
WIDE_SHIFTS = 0.07  # the spread of the shifts' prior in a global search, as a fraction of the box
_BLOCK, _BLOCK_POINTS = 160, 2**19  # the most particles in a block, and the most Fourier samples


class Reach(IntFlag):
    """How far a particle may move. Given both searches, it takes the better fit."""

    POLISH = 0  # from its present pose
    LOCAL = 1  # to any view, near its present shift
    GLOBAL = 2  # to any view and any shift


class Reference(NamedTuple):
    """A map's transform, with templates for a local and for a global search if one is to come."""

    grid: np.ndarray
    fine: Templates | None = None
    coarse: Templates | None = None


@dataclass(frozen=True, eq=False)
class Matcher:
    """All that fitting needs of a map, and none of the particles that made it.

    Attributes:
        references: One for each half, or one for both.
        wide: Finds the shift in a global search.
    """

    references: Sequence[Reference]
    shell: int
    group: np.ndarray
    search: Search
    wide: Search | None = None


def near_offsets(problem: Problem, spread: float = np.inf) -> np.ndarray:
    """Shifts to try about the present one, whose prior has this `spread`.

    The polish covers what lies between them.
    """
    step = _NEAR_STEP * problem.radius_fraction
    return shift_grid(step, step * (spread >= _WORTH_A_STEP * step))


def views_for(cycles: int) -> int:
    """On a hemisphere, as dense as a band of so many cycles across the particle needs."""
    return 2 * cycles**2


def make_matcher(
    problem: Problem,
    volumes: Sequence[np.ndarray],
    shell: int,
    reach: int,
    views: int,
    search: Search,
    shift_cycles: int,
) -> Matcher:
    """For every reach within `reach`. The arguments from `shell` on are those of a `Round`."""

    def templates(grid: np.ndarray, shell: int, views: int) -> Templates:
        sample = problem.observed.part(shell=shell)
        return make_templates(grid, sample, problem.radius_fraction, problem.symmetry, views)

    def reference(volume: np.ndarray) -> Reference:
        grid, low = volume_to_grid(volume, shell), min(shell, problem.shell_of(shift_cycles))
        fine = templates(grid, shell, views) if reach else None
        if not reach & Reach.GLOBAL:
            return Reference(grid, fine)
        few = views_for(shift_cycles)
        is_coarse = low == shell and views == few
        return Reference(grid, fine, fine if is_coarse else templates(grid, low, few))

    offsets = shift_grid(problem.radius_fraction / shift_cycles, MAX_SHIFT)
    wide = Search(offsets, replace(search.priors, shift=WIDE_SHIFTS))
    references = list(map_threads(reference, zip(volumes)))
    return Matcher(references, shell, problem.group, search, wide)


def fit_particles(
    problem: Problem,
    fits: Fits,
    reach: np.ndarray | int,
    matcher: Matcher,
    seed: int = 0,
    progress: Progress = silent,
) -> Fits:
    """New fits for all particles. `reach` is one `Reach`, or (count,) one for each."""
    half, reach = problem.half % len(matcher.references), np.broadcast_to(reach, len(problem))
    kinds, size = 2 * reach + half, min(_BLOCK, -(-_BLOCK_POINTS // point_count(matcher.shell)))
    alike = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)[::-1]]
    parts = [rows[block] for rows in alike for block in even_blocks(len(rows), size)]
    jobs = (
        (
            problem.observed.part(rows, matcher.shell),
            fits.part(rows),
            problem.centres[rows],
            int(half[rows[0]]),
            int(reach[rows[0]]),
            [seed, rows[0]],
        )
        for rows in parts
    )
    found = []
    for block in map_blocks(_fit_block, jobs, (matcher,)):
        found.append(block)
        progress("Matching particles", len(found) / len(parts))
    return with_rows(fits, np.concatenate(parts), joined(found)) if parts else fits


def _fit_block(
    particles: Observations,
    fits: Fits,
    centres: np.ndarray,
    half: int,
    reach: int,
    seed: list[int],
    matcher: Matcher,
) -> Fits:
    part, rng, search = particles.loaded(), np.random.default_rng(seed), matcher.search
    grid, fine, coarse = matcher.references[half]
    if not reach:
        return polish(part, fits, centres, grid, search.priors, search.steps)
    assert fine
    if reach & Reach.LOCAL:
        fits = match_views(part, fits.shifts, centres, grid, fine, search, rng)
    if not reach & Reach.GLOBAL:
        return fits
    assert coarse and matcher.wide
    if coarse is fine and not search.candidates:
        wide = replace(search, offsets=matcher.wide.offsets)
        return match_views(part, centres, centres, grid, fine, wide, rng)
    low = part.part(shell=coarse.basis.shell)
    far = match_views(low, centres, centres, grid, coarse, matcher.wide, rng).shifts
    if not reach & Reach.LOCAL:
        return match_views(part, far, centres, grid, fine, search, rng)
    step = np.linalg.norm(matcher.wide.offsets[:2], axis=1).max()
    if not len(rows := np.flatnonzero(np.linalg.norm(far - fits.shifts, axis=1) > step)):
        return fits
    other = match_views(part.part(rows), far[rows], centres[rows], grid, fine, search, rng)
    return with_rows(fits, rows, better_of(fits.part(rows), other, matcher.group))
