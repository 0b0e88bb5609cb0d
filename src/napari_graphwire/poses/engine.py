"""One round of expectation and maximisation, and the loop that runs a schedule of them.

Ab initio reconstruction, refinement and 3D classification differ only in their schedules.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.poses.expectation import Matcher, fit_particles, make_matcher
from napari_graphwire.poses.fits import with_rows
from napari_graphwire.poses.matching import Search
from napari_graphwire.poses.model import Model


def other_halves(maps: HalfMaps) -> list[np.ndarray]:
    """For each half's particles, the map that has not seen them."""
    return maps.references(joined_shell=0)[::-1]


@dataclass(frozen=True, eq=False)
class Round:
    """One line of a schedule.

    Attributes:
        shell: The band.
        reach: A `Reach` for all particles of the batch, or one for each.
        views: So many on a hemisphere are tried.
        references: The maps to match against: one for each half, or one for both.
        weigh: Gives the classes, with their new fits, the weights for their next maps.
        batch: The rows that are fitted; the others keep their fits.
        shift_cycles: The band at which a global search finds the shift, across the particle.
            Seven is four times as quick, but in crowded boxes it often finds a neighbour.
    """

    shell: int
    reach: np.ndarray | int
    search: Search
    views: int = 0
    references: Callable[[HalfMaps], Sequence[np.ndarray]] = other_halves
    weigh: Callable[[list[Model], list[Matcher]], list[Model]] = lambda classes, _: classes
    batch: np.ndarray | None = None
    shift_cycles: int = 9
    seed: int = 0
    progress: Progress = silent


Schedule = Generator[Round, list[Model], None]
"""Yields rounds, and is sent the classes after each."""


def run_schedule(classes: list[Model], schedule: Schedule) -> list[Model]:
    with suppress(StopIteration):
        plan = next(schedule)
        while True:
            classes = run_round(classes, plan)
            plan = schedule.send(classes)
    return classes


def run_round(classes: list[Model], plan: Round) -> list[Model]:
    fitted, matchers = [], []
    for model in classes:
        maps = model.half_maps(plan.shell)
        matchers.append(matcher_for(model, plan.references(maps), plan))
        fitted.append(expectation(replace(model, maps=maps), matchers[-1], plan))
    return plan.weigh(fitted, matchers)


def maximisation(model: Model, plan: Round) -> Matcher:
    """The map that the present fits make."""
    return matcher_for(model, plan.references(model.half_maps(plan.shell)), plan)


def matcher_for(model: Model, volumes: Sequence[np.ndarray], plan: Round) -> Matcher:
    reach = int(np.bitwise_or.reduce(np.ravel(plan.reach)))
    how = plan.shell, reach, plan.views, plan.search, plan.shift_cycles
    return make_matcher(model.problem, volumes, *how)


def expectation(model: Model, matcher: Matcher, plan: Round) -> Model:
    """The fits that a map gives the batch."""
    rows = np.arange(len(model.problem)) if plan.batch is None else plan.batch
    batch = model.problem.part(rows), model.fits.part(rows)
    found = fit_particles(*batch, plan.reach, matcher, plan.seed, plan.progress)
    return replace(model, fits=with_rows(model.fits, rows, found))
