"""Give further particles to the likeliest of some finished maps, with a pose on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.finished_map import FinishedMap, Matched, finished_map, match_once
from napari_graphwire.poses.fits import joined
from napari_graphwire.poses.junk import genuine_probability
from napari_graphwire.poses.overlaps import less_aggregates
from napari_graphwire.poses.refinement import Refined
from napari_graphwire.poses.search import polish_poses
from napari_graphwire.sorting.mixtures import Sorted
from napari_graphwire.sorting.rivals import COMMON_CYCLES, COMMON_PRIORS


class Candidates(NamedTuple):
    """The maps, the log of each class's size, and the shell up to which they are compared."""

    maps: list[FinishedMap]
    log_sizes: list[float]
    shell: int


def candidates_of(result: Sorted) -> Candidates:
    """The classes that have a map. They come first, so each keeps its index."""
    classes = [solved for _, solved in result.classes if solved.evidence]
    maps = [finished_map(solved.problem, solved.found) for solved in classes]
    shells = [solved.problem.shell_of(COMMON_CYCLES) for solved in classes]
    sizes = [float(np.log(solved.found.weight.sum() + 1)) for solved in classes]
    return Candidates(maps, sizes, min(*shells, *(known.shell for known in maps)))


def assigned(
    candidates: Candidates,
    observed: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    half: np.ndarray,
) -> tuple[np.ndarray, Matched]:
    """(count,) each particle's class from 0, and its match there."""
    count = len(observed)
    matches = [match_once(known, observed, shifts, centres, half) for known in candidates.maps]
    if len(matches) == 1:
        return np.zeros(count, np.int32), matches[0]
    scores = np.tile(np.array(candidates.log_sizes)[:, None], count)
    for score, known, match in zip(scores, candidates.maps, matches, strict=True):
        for own, grid in enumerate(known.gauge.grids):
            if len(rows := np.flatnonzero(half == own)):
                part = observed.part(rows, candidates.shell), match.fits.part(rows), centres[rows]
                score[rows] += polish_poses(*part, grid, COMMON_PRIORS, 1).score
    label = scores.argmax(axis=0).astype(np.int32)
    return label, matches_at(all_matches(matches), label * count + np.arange(count))


def all_matches(parts: Sequence[Matched]) -> Matched:
    fits, *columns = zip(*parts, strict=True)
    return Matched(joined(fits), *map(np.concatenate, columns))


def matches_at(matched: Matched, rows: np.ndarray) -> Matched:
    return Matched(matched.fits.part(rows), *(column[rows] for column in matched[1:]))


def as_refined(known: FinishedMap, matched: Matched, usable: np.ndarray) -> Refined:
    """One class's new members. The map's own boxes help to tell junk, in case there are few."""
    genuine = genuine_probability(np.concatenate([matched.figures, known.own_figures]))
    genuine = np.maximum(genuine[: len(usable)], 1e-12) * usable
    if matched.piled.any():
        genuine = less_aggregates(genuine, matched.piled)
    return Refined(matched.fits, genuine, known.radius_fraction, 0, doubled=matched.doubled)
