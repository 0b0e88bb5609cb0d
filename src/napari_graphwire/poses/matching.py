"""Fit each half's particles to its reference map: locally, over all views, or over all shifts."""

from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.images.centring import MAX_SHIFT, shift_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.fits import Fits, Priors, better_of, with_rows
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.search import (
    Search,
    Templates,
    make_templates,
    polish_poses,
    search_poses,
)

VIEWS = 500
_NEAR_STEP, _WIDE_STEP = 0.06, 0.11  # between the shifts that are tried, in particle radii
_WIDE_CYCLES, _WIDE_VIEWS, _WIDE_PRIOR = 9, 160, 0.08
# So many particles are searched widely first. The rest follow if enough of those gain.
_TRIAL_SIZE, _MIN_SHARE_FOUND, _CLEAR_GAIN = 150, 0.02, 4.0
_WORTH_A_STEP = 0.3  # shifts that spread over less than this share of a step are only polished


def shift_offsets(priors: Priors, problem: Problem) -> np.ndarray:
    """Shifts to try about the current one; the polish covers what lies between them."""
    step = _NEAR_STEP * problem.radius_fraction
    return shift_grid(step, step * (priors.shift >= _WORTH_A_STEP * step))


def match_halves(
    problem: Problem,
    shell: int,
    references: list[np.ndarray],
    fits: Fits,
    afresh: np.ndarray,
    far: np.ndarray,
    search: Search,
    progress: Progress = silent,
) -> Fits:
    """Particles marked `afresh` try all views, and those marked `far` all shifts as well."""
    for half, volume in enumerate(references):
        stage = span(progress, half / 2, (half + 1) / 2)
        templates = _fine_templates(problem, volume, shell)
        own = problem.half == half
        if len(rows := np.flatnonzero(own & afresh)):
            part, shifts = problem.part(rows, shell), fits.shifts[rows]
            found = search_poses(
                part.observed, shifts, part.centres, templates, search, span(stage, 0, 0.7)
            )
            fits = with_rows(fits, rows, found)
        if len(rows := np.flatnonzero(own & ~afresh)):
            part, known = problem.part(rows, shell), fits.part(rows)
            how = templates.grid, search.priors, search.steps
            found = polish_poses(part.observed, known, part.centres, *how, span(stage, 0.7, 0.9))
            fits = with_rows(fits, rows, found)
        if len(rows := np.flatnonzero(own & far)):
            part, known = problem.part(rows, shell), fits.part(rows)
            wide = wide_search(part, volume, search, templates)
            fits = with_rows(fits, rows, moved_far(part, known, wide))
    return fits


def _fine_templates(problem: Problem, volume: np.ndarray, shell: int) -> Templates:
    sample = problem.observed.part(slice(None, None, max(1, len(problem) // 200)), shell)
    views = VIEWS * min(len(problem.group), 2)
    return make_templates(volume, sample, problem.radius_fraction, problem.symmetry, views)


@dataclass(frozen=True, eq=False)
class WideSearch:
    """Tries every shift out to `MAX_SHIFT`, which a low band and few views make cheap."""

    coarse: Templates
    fine: Templates
    wide: Search
    near: Search
    step: float

    def shifts(self, observed: Observations, centres: np.ndarray) -> np.ndarray:
        low = observed.part(shell=self.coarse.basis.shell)
        return search_poses(low, centres, centres, self.coarse, self.wide).shifts

    def finely(self, observed: Observations, shifts: np.ndarray, centres: np.ndarray) -> Fits:
        return search_poses(observed, shifts, centres, self.fine, self.near)


def wide_search(
    problem: Problem, volume: np.ndarray, search: Search, fine: Templates | None = None
) -> WideSearch:
    low = problem.observed.part(shell=problem.shell_of(_WIDE_CYCLES))
    step = _WIDE_STEP * problem.radius_fraction
    return WideSearch(
        make_templates(volume, low, problem.radius_fraction, problem.symmetry, _WIDE_VIEWS),
        fine or _fine_templates(problem, volume, problem.observed.shell),
        Search(shift_grid(step, MAX_SHIFT), replace(search.priors, shift=_WIDE_PRIOR)),
        replace(search, offsets=shift_grid(step / 2, step / 2)),
        step,
    )


def in_batches(rows: np.ndarray) -> list[np.ndarray]:
    """`rows` as an evenly spread trial batch, and then the rest."""
    trial = np.arange(len(rows)) % max(1, len(rows) // _TRIAL_SIZE) == 0
    return [batch for batch in (rows[trial], rows[~trial]) if len(batch)]


def moved_far(problem: Problem, fits: Fits, wide: WideSearch) -> Fits:
    """`fits`, with each particle moved to a far shift if it fits better there."""
    for batch in in_batches(np.arange(len(problem))):
        shifts = wide.shifts(problem.observed.part(batch), problem.centres[batch])
        elsewhere = np.linalg.norm(shifts - fits.shifts[batch], axis=1) > wide.step
        if not len(rows := batch[elsewhere]):
            break
        old = fits.part(rows)
        new = wide.finely(problem.observed.part(rows), shifts[elsewhere], problem.centres[rows])
        fits = with_rows(fits, rows, better_of(old, new, problem.group))
        if np.sum(new.score > old.score + _CLEAR_GAIN) < _MIN_SHARE_FOUND * len(batch):
            break
    return fits
