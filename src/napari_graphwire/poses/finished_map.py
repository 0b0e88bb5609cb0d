"""Pose further particles by one match against a map that is already refined.

Each goes to the map of its own half, so the halves stay independent.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_graphwire.images.observations import Observations
from napari_graphwire.maps.fsc import crossing
from napari_graphwire.poses.fits import Fits, placed, with_rows
from napari_graphwire.poses.junk import Gauge, Populations, fitted_populations, gauge_for, gauged
from napari_graphwire.poses.matching import WideSearch, moved_far, shift_offsets, wide_search
from napari_graphwire.poses.overlaps import settled_by
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import (
    LOOSE_PICKS,
    SHELLS_AHEAD,
    Refined,
    is_doubled,
    is_doubtful,
)
from napari_graphwire.poses.search import Search, search_poses

_CALIBRATING = 5000  # of the map's own particles show how particles and junk differ


class Matched(NamedTuple):
    """Fits, their (count, 3) `fit_figures`, and the (count,) findings on overlaps."""

    fits: Fits
    figures: np.ndarray
    piled: np.ndarray
    doubled: np.ndarray


@dataclass(frozen=True, eq=False)
class FinishedMap:
    """All that matching needs, and none of the particles that made it.

    Attributes:
        searches: One for each half.
        own_figures: Of some of the map's own boxes, against the half that has not seen them.
        typical_score: A particle's log likelihood.
    """

    shell: int
    radius_fraction: float
    symmetry: str
    search: Search
    searches: list[WideSearch]
    gauge: Gauge
    own_figures: np.ndarray
    populations: Populations
    typical_score: float


def finished_map(problem: Problem, found: Refined) -> FinishedMap:
    problem = replace(problem, radius_fraction=found.radius_fraction)
    curve = problem.half_maps(found.fits, found.weight, problem.observed.shell).fsc
    shell = max(round(crossing(curve)) + SHELLS_AHEAD, problem.start_shell)
    part = problem.part(shell=shell)
    shell = part.observed.shell
    references = part.half_maps(found.fits, found.weight, shell).references(problem.joined_shell)
    search = Search(shift_offsets(found.priors, problem), found.priors, candidates=3, steps=2)
    gauge = gauge_for(problem, references, shell)
    rows = slice(None, None, -(-len(problem) // _CALIBRATING))
    figures = gauged(
        part.part(rows), found.fits.part(rows), gauge._replace(grids=gauge.grids[::-1])
    )
    typical = np.median(found.fits.score[found.weight >= min(TRUSTED, found.weight.max())])
    return FinishedMap(
        shell,
        found.radius_fraction,
        problem.symmetry,
        search,
        [wide_search(part, volume, search) for volume in references],
        gauge,
        figures,
        fitted_populations(figures),
        float(typical),
    )


def match_once(
    known: FinishedMap,
    observed: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    half: np.ndarray,
) -> Matched:
    """From (count, 2) first `shifts`. Those that fit badly are also looked for far off centre."""
    count, observed = len(observed), observed.part(shell=known.shell)
    usable = np.ones(count, bool)
    problem = Problem(observed, known.radius_fraction, known.symmetry, centres, usable, half)
    fits = placed(np.zeros((count, 3, 3)), shifts)
    for own, wide in enumerate(known.searches):
        if len(rows := np.flatnonzero(half == own)):
            how = shifts[rows], centres[rows], wide.fine, known.search
            fits = with_rows(fits, rows, search_poses(observed.part(rows), *how))
    figures = gauged(problem, fits, known.gauge)
    doubtful = is_doubtful(fits, known.populations.genuine(figures))
    for own, wide in enumerate(known.searches):
        if len(rows := np.flatnonzero(doubtful & (half == own))):
            fits = with_rows(fits, rows, moved_far(problem.part(rows), fits.part(rows), wide))
            figures[rows] = gauged(problem.part(rows), fits.part(rows), known.gauge)
    if known.search.priors.shift <= LOOSE_PICKS:
        return Matched(fits, figures, ~usable, ~usable)
    sure = known.populations.genuine(figures) * fits.certainty > TRUSTED
    settled, piled = settled_by(known.searches, problem, fits, sure, known.typical_score)
    return Matched(settled, figures, piled, is_doubled(fits, settled))
