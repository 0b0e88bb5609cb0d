"""From the poses of a whole molecule to the classes of what lies under a mask.

Each half set finds its own linear modes there. Its particles are then read along those of the other
half, which have not seen them, and the classes are fitted to those readings.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.focus.mixture import (
    Mixture,
    Readings,
    fitted_mixture,
    gain_over_motion,
    with_one_more,
)
from napari_graphwire.maps.fsc import filtered, fsc, signal_share
from napari_graphwire.motion.detection import MOST_MODES, Variation, variation
from napari_graphwire.motion.linear import empty_modes, linear_modes
from napari_graphwire.motion.modes import Modes
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.score import beats
from napari_graphwire.sorting.classes_3d import MIN_CLASS
from napari_graphwire.sorting.variability import leading_axes, residual_readings

MOST_FOUND = 6
_CYCLES = 11, 11, 11, 16, 16, 16  # the band of each round, across the particle
_LEAST_DISTANCE = 1.5  # in noise deviations; nearer centres only describe the shape of one class
_LEAST_AGREEMENT = 0.5  # of the two half sets' differences between their classes
_BEYOND_NOISE = 2.0, 4.0  # a difference fades in between so many deviations of the half sets'


class Sorting(NamedTuple):
    """What the two half sets find.

    Attributes:
        mixtures: For the particles of each half. Their classes come in one order.
        changes: (2, classes, box, box, box) each class's map less the mean, by each half alone.
        borne_out: How many classes the unseen particles show.
    """

    mixtures: list[Mixture]
    changes: np.ndarray
    borne_out: int


def half_modes(
    model: Model, region: np.ndarray, classes: int | None, progress: Progress
) -> tuple[Variation, list[Modes]]:
    """How far the region varies, and for each half set the modes that the other one gives."""
    progress("Looking under the mask", 0.0)
    readings, half = residual_readings(model, region), model.problem.half
    found = variation(model, readings, half == 1)
    count = min(max(found.clear_count + 1, (classes or 2) - 1), MOST_MODES)
    empty, fitted = empty_modes(model, count, _CYCLES[0], region), []
    for own in (0, 1):
        rows = np.flatnonzero(half != own)
        positions = readings.own[rows] @ leading_axes(readings, rows, count)
        part = model.part(rows)
        # Its two quarters tell how far its modes are to be smoothed.
        part = replace(part, problem=replace(part.problem, half=np.arange(len(rows)) % 2))
        told = span(
            lambda _, done: progress("Fitting the differences", done), own / 2, own / 2 + 0.5
        )
        fitted.append(
            linear_modes(part, empty, positions / positions.std(axis=0), _CYCLES, told)[0]
        )
    return found, fitted


def sort_readings(readings: list[Readings], modes: list[Modes], wanted: int | None) -> Sorting:
    """Into the `wanted` number of classes, or as many as each half's `readings` bear out."""
    mixtures = [fitted_mixture(own, np.ones((len(own.values), 1))) for own in readings]
    single = shown = mixtures
    while len(mixtures[0].shares) < (wanted or MOST_FOUND):
        more = list(map(with_one_more, mixtures, readings))
        if shown is mixtures and _is_borne_out(more, mixtures, readings, modes):
            shown = more
        elif not wanted:
            break
        mixtures = more
    if shown is not single and sum(map(gain_over_motion, shown, readings)) < 0:
        shown = single
    return Sorting(*_matched(mixtures if wanted else shown, modes), len(shown[0].shares))


def _is_borne_out(
    more: list[Mixture], fewer: list[Mixture], readings: list[Readings], modes: list[Modes]
) -> bool:
    more, changes = _matched(more, modes)
    scores = (np.concatenate(list(map(Mixture.score, each, readings))) for each in (more, fewer))
    sizes = sum(each.shares * len(own.values) for each, own in zip(more, readings, strict=True))
    return (
        beats(*scores)
        and np.min(sizes) >= MIN_CLASS
        and min(map(Mixture.least_distance, more, readings)) >= _LEAST_DISTANCE
        and halves_agree(changes)
    )


def agreement(changes: np.ndarray) -> float:
    """The least correlation of the two half sets' differences between any two classes."""
    pairs = zip(*np.triu_indices(changes.shape[1], 1), strict=True)
    halves = ((changes[:, a] - changes[:, b]).reshape(2, -1) for a, b in pairs)
    return min(float(x @ y / (np.linalg.norm(x) * np.linalg.norm(y) + 1e-30)) for x, y in halves)


def halves_agree(changes: np.ndarray) -> bool:
    return agreement(changes) >= _LEAST_AGREEMENT


def _matched(mixtures: list[Mixture], modes: list[Modes]) -> tuple[list[Mixture], np.ndarray]:
    """With like classes in the same place, the largest first, and the `changes` of `Sorting`."""
    changes = [
        np.tensordot((each.centres - each.shares @ each.centres).astype("f"), own.volumes[1:], 1)
        for each, own in zip(mixtures, modes, strict=True)
    ]
    first, second = (each.reshape(len(each), -1) for each in changes)
    partner = linear_sum_assignment(first @ second.T, maximize=True)[1]
    order = np.argsort(-mixtures[0].shares - mixtures[1].shares[partner], kind="stable")
    orders = order, partner[order]
    ordered = [
        Mixture(each.shares[own], each.centres[own], each.noise)
        for each, own in zip(mixtures, orders, strict=True)
    ]
    return ordered, np.array([each[own] for each, own in zip(changes, orders, strict=True)])


def borne_out_change(first: np.ndarray, second: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The mean of two half sets' changes, in the shells and the voxels where they agree."""
    gain = signal_share(fsc(first, second))
    mean, noise = (filtered((first + sign * second) / 2, gain) for sign in (1, -1))
    low, high = np.multiply(_BEYOND_NOISE, noise[region > 0.5].std() + 1e-30)
    return (mean * np.clip((np.abs(mean) - low) / (high - low), 0, 1) * (region > 0.05)).astype("f")
