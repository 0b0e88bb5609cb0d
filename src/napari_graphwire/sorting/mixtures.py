"""Sort a mixture into classes, each with its own map.

Classes are added one at a time, while the score gains by it. States, and molecules that are part of
a larger one, fit one map between them: a split along the leading axis of their residuals is
proposed. Other molecules lie in clear 2D classes that fit no map: a map of their own is proposed.
A continuous motion is left whole, unless more classes are asked for than the data show.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.pace import extra_work
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.refinement import from_coarse_band
from napari_graphwire.poses.score import beats, held_out_rows, held_out_score
from napari_graphwire.poses.verdict import MIN_CONSISTENCY
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.classes_3d import MIN_CLASS
from napari_graphwire.sorting.classification import (
    classify,
    common_round,
    likeliest_class,
    with_every_box,
)
from napari_graphwire.sorting.heterogeneity import (
    CLEAR_VARIABILITY,
    Variability,
    unassigned_count,
    variability,
)
from napari_graphwire.sorting.islands import find_islands
from napari_graphwire.sorting.search import Solution, Solver, Unsolved, likelier

_MOST_FOUND = 8  # classes that are found without being asked for
_MANY_UNASSIGNED = 0.1  # of the boxes
_SAME_CLASS = 0.85  # two classes that share so many of their trusted particles are one
_TRIAL_COST, _CLASS_COST = 0.4, 0.25  # as `extra_work` counts


class SortedClass(NamedTuple):
    """Some rows of the sample, and their result. One too small for a map has no evidence."""

    rows: np.ndarray
    solution: Solution


class Sorted(NamedTuple):
    """The classes, the largest first, and the signs of a mixture."""

    classes: list[SortedClass]
    mixture: bool | None
    signs: Evidence


@dataclass(frozen=True, eq=False)
class Sample:
    """All particles, and the means to solve any part of them.

    Attributes:
        own_graph: Makes some rows a data set of their own.
    """

    whole: Unsolved
    classes_2d: Classes2D | None
    solver: Solver
    own_graph: Callable[[np.ndarray, Progress], Unsolved]

    @property
    def everything(self) -> np.ndarray:
        return np.arange(len(self.whole.problem))

    def afresh(self, rows: np.ndarray, progress: Progress) -> Solution:
        with extra_work(progress, _TRIAL_COST) as told:
            return self.solver.solve(self.own_graph(rows, span(told, 0, 0.2)), span(told, 0.2, 1))

    def placed(self, found: SortedClass, progress: Progress) -> Model:
        """Its model, with a fit for every box of the sample."""
        if len(found.rows) == len(self.everything):
            return found.solution.model
        model = found.solution.model.among(self.whole.problem, found.rows)
        return with_every_box(model, span(progress, 1, 1)) if _size(model) else model

    def signs(self, classes: list[Model], ratio: float) -> Evidence:
        """Boxes that the user has excluded do not count as unassigned."""
        inlier = np.max([model.inlier for model in classes], axis=0)
        inlier = np.where(self.whole.problem.usable, inlier, 1)
        count = unassigned_count(self.classes_2d, inlier) if self.classes_2d else 0
        return Evidence(variability=ratio, strangers=float(count))


def as_one_class(sample: Sample, solution: Solution, progress: Progress) -> Sorted:
    """The result for the whole sample, and whether it shows a second state or molecule."""
    classes, model = [SortedClass(sample.everything, solution)], solution.model
    if not solution.is_molecule:
        return Sorted(classes, *_in_islands(sample, solution, progress))
    varies = variability(model)
    signs = sample.signs([model], varies.ratio)
    states = _states(model, varies)
    if states and not varies.is_continuous:
        # A state that is too rare for a map cannot be sorted out.
        return Sorted(classes, min(map(_size, states)) >= MIN_CLASS or None, signs)
    if signs.strangers and any(
        _beats(more, [model]) for more in _others(sample, [model], progress, True)
    ):
        return Sorted(classes, True, signs)
    signs |= Evidence(continuous=1.0) if states else Evidence()
    return Sorted(classes, _without_second(sample, signs, varies), signs)


def _in_islands(
    sample: Sample, wrong: Solution, progress: Progress
) -> tuple[bool | None, Evidence]:
    """A wrong map leaves residuals and misfits of its own, so only the graph can tell.

    Its islands may also be junk, or views that nothing joins. Two right maps show a mixture.
    """
    whole = sample.whole
    is_contradicted = wrong.evidence.consistency < MIN_CONSISTENCY
    if not is_contradicted or len(islands := find_islands(whole.graph, whole.weight)) < 2:
        return None, Evidence()
    is_mixed = all(_trial(sample, whole.part(rows), progress).is_molecule for rows in islands[:2])
    return is_mixed or None, Evidence(islands=len(islands))


def _trial(sample: Sample, part: Unsolved, progress: Progress) -> Solution:
    with extra_work(progress, _TRIAL_COST) as told:
        return sample.solver.solve(part, told, quickly=True)


def _without_second(sample: Sample, signs: Evidence, varies: Variability) -> bool | None:
    """False, or None where the particles were too few to show one or many are left unexplained."""
    is_open = not varies.is_measured or signs.strangers > _MANY_UNASSIGNED * len(sample.everything)
    return None if is_open else False


def _sign_of_motion(model: Model, varies: Variability) -> Evidence:
    is_moving = varies.is_continuous and _states(model, varies)
    return Evidence(continuous=1.0) if is_moving else Evidence()


def _states(model: Model, varies: Variability) -> list[Model]:
    """Two, or none. A misfit that varies, as with a phase plate or a tight box, is no state."""
    if varies.ratio < CLEAR_VARIABILITY:
        return []
    return states if _beats(states := _split(model, silent), [model]) else []


def sort_mixture(
    sample: Sample, wanted: int | None, progress: Progress, consensus: Solution | None = None
) -> Sorted:
    """Sort into the `wanted` number of classes, or into as many as the data show.

    Without a `consensus` of all particles, it searches for a first map.
    """
    if consensus is None:
        first = _one_molecule(sample, sample.everything, sample.whole, progress)
    else:
        first = SortedClass(sample.everything, consensus)
    found, progress = [first], span(progress, 1, 1)
    if not first.solution.is_molecule and not wanted:
        return as_one_class(sample, first.solution, progress)
    varies = variability(first.solution.model)
    classes = [sample.placed(first, progress)]
    for _ in range(1, wanted or _MOST_FOUND):
        if not (more := _one_more(sample, classes, progress)):
            break
        found = _finished(sample, more, progress, found)
        # Every box has now been judged by the refinement of the class that it fits best.
        classes = [_judged(sample.placed(each, progress), each) for each in found]
    signs = sample.signs(classes, varies.ratio)
    mixture = len(classes) > 1 or _without_second(sample, signs, varies)
    if not mixture:
        signs |= _sign_of_motion(first.solution.model, varies)
    while len(classes) < (wanted or 1):
        *others, largest = sorted(classes, key=_size)
        classes = [*others, *_split(largest, progress)]
    if len(classes) > len(found) or sum(len(rows) for rows, _ in found) < len(sample.everything):
        found = _finished(sample, classes, progress, found)
    return (
        Sorted(found, mixture, signs)
        if first.solution.is_molecule
        else Sorted(found, None, Evidence())
    )


def go_on(sample: Sample, classes: list[Model], progress: Progress) -> Sorted:
    """From the classes and groups of an earlier run, among whose particles some may be new."""
    is_open = sample.solver.may_seek and all(model.problem.symmetry == "C1" for model in classes)
    is_auto = is_open and sample.solver.finds_symmetry
    sample = replace(sample, solver=Solver(is_auto, sample.solver.seed, is_open))
    if len(classes) == 1:
        return as_one_class(
            sample, sample.solver.finished(classes[0], progress), span(progress, 1, 1)
        )
    placed = [with_every_box(model, span(progress, 0, 0)) for model in classes]
    known = np.max([model.weight for model in classes], axis=0) > 0
    # A new particle starts in every class that it fits, and classification leaves it in one.
    placed = [replace(m, weight=np.where(known, m.weight, m.trust)) for m in placed]
    found = _finished(sample, placed, progress, None)
    models = [each.solution.model.among(sample.whole.problem, each.rows) for each in found]
    return Sorted(found, True, sample.signs(models, variability(found[0].solution.model).ratio))


def _judged(model: Model, found: SortedClass) -> Model:
    return replace(model, inlier=found.solution.model.among(model.problem, found.rows).inlier)


def _one_molecule(
    sample: Sample, rows: np.ndarray, whole: Unsolved, progress: Progress
) -> SortedClass:
    """A right map of any part of some `rows`, or failing that the wrong map of all of them.

    Unlike molecules in like numbers can spoil the map of the `whole`. The largest island of its
    graph is purer, and so is either end of the wrong map's residuals.
    """
    island = _largest_island(sample, rows, whole, span(progress, 0, 0))
    return island or _from_all(sample, rows, whole, progress)


def _largest_island(
    sample: Sample, rows: np.ndarray, whole: Unsolved, progress: Progress
) -> SortedClass | None:
    if len(islands := find_islands(whole.graph, whole.weight)) < 2:
        return None
    solution = _trial(sample, whole.part(islands[0]), progress)
    return SortedClass(rows[islands[0]], solution) if solution.is_molecule else None


def _from_all(sample: Sample, rows: np.ndarray, whole: Unsolved, progress: Progress) -> SortedClass:
    solution, end = sample.solver.solve(whole, progress), span(progress, 1, 1)
    if not solution.is_molecule and solution.evidence.consistency < MIN_CONSISTENCY:
        for side in variability(solution.model).sides():
            if len(side) >= MIN_CLASS:
                part = _trial(sample, sample.own_graph(rows[side], end), end)
                if part.is_molecule:
                    return SortedClass(rows[side], part)
    return SortedClass(rows, solution)


def _one_more(sample: Sample, classes: list[Model], progress: Progress) -> list[Model] | None:
    """The first proposal of one more class that the score prefers."""
    for more in _proposals(sample, classes, progress):
        if min(map(_size, more)) >= MIN_CLASS and _beats(more, classes):
            return more
    return None


def _beats(more: list[Model], fewer: list[Model]) -> bool:
    rows, shell = held_out_rows(fewer[0].problem.usable), common_round(more).shell
    return beats(*(held_out_score(each, rows, shell) for each in (more, fewer)))


def _proposals(sample: Sample, classes: list[Model], progress: Progress) -> Iterator[list[Model]]:
    for index, model in enumerate(classes):
        progress("Looking for states", 0.0)
        if (varies := variability(model)).ratio >= CLEAR_VARIABILITY and not varies.is_continuous:
            yield [*classes[:index], *_split(model, span(progress, 0, 0)), *classes[index + 1 :]]
    yield from _others(sample, classes, progress)


def _others(
    sample: Sample, classes: list[Model], progress: Progress, quickly: bool = False
) -> Iterator[list[Model]]:
    """The classes and one more, if the boxes that fit none give a right map of their own.

    They get a full search only if a short trial finds their poses again or explains their averages.
    """
    fitted = np.max([model.inlier for model in classes], axis=0) >= TRUSTED
    rows = np.flatnonzero(~fitted & sample.whole.problem.usable)
    if not sample.signs(classes, 0).strangers or len(rows) < MIN_CLASS:
        return
    rest = sample.own_graph(rows, progress)
    found = _largest_island(sample, rows, rest, progress)
    found = found or SortedClass(rows, _trial(sample, rest, progress))
    if not (quickly or found.solution.is_molecule) and found.solution.is_promising:
        with extra_work(progress, _TRIAL_COST) as told:
            found = _from_all(sample, rows, rest, told)
    if found.solution.is_molecule:
        yield [*classes, sample.placed(found, progress)]


def _split(model: Model, progress: Progress) -> list[Model]:
    """Two classes in the frame of one. The measured particles seed them, and the rest join in."""
    seeds = (np.isin(np.arange(len(model.weight)), rows) for rows in variability(model).sides())
    parts = [replace(model, weight=model.weight * seed) for seed in seeds]
    return classify(parts, model.weight, progress)


def _size(model: Model) -> int:
    return int(np.count_nonzero(model.weight >= TRUSTED))


def _trusted(found: SortedClass) -> np.ndarray:
    return found.rows[found.solution.model.weight >= TRUSTED]


def _is_same(first: SortedClass, second: SortedClass) -> bool:
    rows = _trusted(first), _trusted(second)
    return len(np.intersect1d(*rows)) >= _SAME_CLASS * max(map(len, rows))


def _finished(
    sample: Sample, classes: list[Model], progress: Progress, searched: list[SortedClass] | None
) -> list[SortedClass]:
    """After a last classification, each class refined by itself. The largest always gets a map.

    One that may be wrong is searched afresh, unless it is among those `searched`, or that is None.
    """
    weight = np.max([model.weight for model in classes], axis=0)
    classes, end = classify(classes, weight, span(progress, 0, 0.3)), span(progress, 1, 1)
    found, label, largest = [], likeliest_class(classes), max(classes, key=_size)
    for index, whole in enumerate(classes):
        model = whole.part(rows := np.flatnonzero(label == index))
        model = replace(model, inlier=model.weight)
        if _size(whole) < MIN_CLASS and whole is not largest:
            found.append(SortedClass(rows, Solution(model, Evidence())))
            continue
        with extra_work(end, _CLASS_COST, _CLASS_COST * (len(classes) - index - 1)) as told:
            own = SortedClass(rows, sample.solver.finished(from_coarse_band(model), told))
        # Another molecule can be split off as if it were a state, with poses that mean nothing.
        # And a state may have less symmetry than the map that it was split from.
        inherited = sample.solver.may_seek and len(model.problem.group) > 1
        is_new = searched is not None and not any(_is_same(own, each) for each in searched)
        if is_new and len(rows) >= MIN_CLASS and (inherited or not own.solution.is_beyond_doubt):
            own = SortedClass(rows, likelier(own.solution, sample.afresh(rows, end)))
        found.append(own)
    return sorted(found, key=lambda c: (not c.solution.evidence, -c.solution.model.trust.sum()))
