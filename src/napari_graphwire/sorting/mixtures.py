"""Sort a mixture into classes, each with its own map.

States, and molecules that are part of a larger one, fit one map between them. They are split along
the leading axis of their residuals. Other molecules are peeled off one by one: while clear 2D
classes fit no map, the boxes that are left get a graph and a map of their own. All maps then
compete for all particles, and each class is refined and checked by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.poses.pose_graph import NEAR_DEG, TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined
from napari_graphwire.poses.verdict import MIN_CONSISTENCY
from napari_graphwire.sorting.auto_symmetry import Solved
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.classes_3d import MIN_CLASS
from napari_graphwire.sorting.islands import find_islands
from napari_graphwire.sorting.rivals import Rival, common_shell, compete, fitting, scored, searched
from napari_graphwire.sorting.signs import CLEAR_VARIABILITY, Variability, strangers, variability
from napari_graphwire.sorting.solving import Solver, Unsolved, is_molecule

MOST_FOUND = 8  # classes that are found without being asked for
_SPLIT_ROUNDS, _FINAL_ROUNDS = 8, 3
_ASTRAY = 0.4  # a class's first poses were wrong if refinement moves this share of them far
_LOYAL = 0.6  # a new molecule's map must fit this share of its particles better than any other


class SortedClass(NamedTuple):
    """Some rows of the sample, and their result. One too small for a map has no evidence."""

    rows: np.ndarray
    solved: Solved


class Sorted(NamedTuple):
    """The classes, the largest first, and the signs of a mixture by name."""

    classes: list[SortedClass]
    mixture: bool | None
    signs: dict[str, float]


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

    def rival(self, found: SortedClass) -> Rival:
        rows, solved = found
        return Rival.of(self.whole.problem, solved.problem.symmetry, solved.found, rows)

    def afresh(self, rows: np.ndarray, progress: Progress) -> SortedClass:
        unsolved = self.own_graph(rows, span(progress, 0, 0.15))
        return SortedClass(rows, self.solver.solve(unsolved, span(progress, 0.15, 1)))

    def strangers(self, genuine: np.ndarray) -> int:
        """What the user has excluded is no stranger."""
        genuine = np.where(self.whole.problem.usable, genuine, 1)
        return strangers(self.classes_2d, genuine) if self.classes_2d else 0


def as_one_class(sample: Sample, solved: Solved) -> Sorted:
    """The result for the whole sample, and whether it shows signs of being a mixture."""
    classes = [SortedClass(sample.everything, solved)]
    if not is_molecule(solved):
        # A wrong map leaves residuals and misfits of its own, so only the graph can tell.
        contradicted = solved.evidence["consistency"] < MIN_CONSISTENCY
        islands = len(find_islands(sample.whole.graph, sample.whole.weight)) if contradicted else 1
        return Sorted(classes, islands > 1 or None, {})
    ratio = variability(solved.problem, solved.found).ratio
    count = sample.strangers(solved.found.genuine)
    mixture = ratio >= CLEAR_VARIABILITY or count > 0
    return Sorted(classes, mixture, {"variability": ratio, "strangers": float(count)})


def sort_mixture(sample: Sample, wanted: int | None, progress: Progress) -> Sorted:
    """Sort into the `wanted` number of classes, or into as many as the data show."""
    first, most = _first_molecule(sample, span(progress, 0, 0.3)), wanted or MOST_FOUND
    sound, whole = is_molecule(first.solved), len(first.rows) == len(sample.everything)
    if not sound and not wanted:
        return as_one_class(sample, first.solved)
    progress("Looking for states", 0.3)
    rivals, ratio = _states(sample, sample.rival(first), most)
    genuine = first.solved.found.genuine
    if len(rivals) > 1 or not whole:
        rivals, genuine = _placed(sample, rivals)
    if sound:
        stage = span(progress, 0.35, 0.65)
        rivals, genuine = _with_other_molecules(sample, rivals, genuine, wanted, stage)
    signs = {"variability": ratio, "strangers": float(sample.strangers(genuine))}
    mixture = len(rivals) > 1 or ratio >= CLEAR_VARIABILITY or signs["strangers"] > 0
    while len(rivals) < (wanted or 1):
        *rivals, largest = sorted(rivals, key=_size)
        rivals += _split(largest, _variability(largest))
    if len(rivals) == 1 and whole:
        return Sorted([first], mixture, signs)
    classes = _finished(sample, rivals, bool(wanted), span(progress, 0.65, 0.95))
    if sound and not wanted and not signs["strangers"]:
        classes = _with_late_strangers(sample, classes, span(progress, 0.95, 1))
    return Sorted(classes, mixture, signs) if sound else Sorted(classes, None, {})


def _with_other_molecules(
    sample: Sample, rivals: list[Rival], genuine: np.ndarray, wanted: int | None, progress: Progress
) -> tuple[list[Rival], np.ndarray]:
    """More rivals for as long as there are strangers, and (count,) `genuine` for them all."""
    most = wanted or MOST_FOUND
    while len(rivals) < most and sample.strangers(genuine):
        stage = span(progress, 1 - 1 / len(rivals), 1 - 1 / (len(rivals) + 1))
        if not (found := _next_molecule(sample, rivals, genuine, stage)):
            break
        # A map that is not right makes a class only if the user has asked for so many.
        if not is_molecule(found.solved):
            return rivals + (_placed(sample, [sample.rival(found)])[0] if wanted else []), genuine
        more, fit = _placed(sample, _states(sample, sample.rival(found), most - len(rivals))[0])
        rivals, genuine = rivals + more, np.maximum(genuine, fit)
    return rivals, genuine


def _with_late_strangers(
    sample: Sample, classes: list[SortedClass], progress: Progress
) -> list[SortedClass]:
    """A molecule can pass on a blurred map of several, and stand out once each is refined."""
    genuine = np.zeros(len(sample.everything))
    for rows, solved in classes:
        genuine[rows] = solved.found.genuine
    if not sample.strangers(genuine):
        return classes
    known = _placed(sample, [sample.rival(found) for found in classes])[0]
    rivals = _with_other_molecules(sample, known, genuine, None, span(progress, 0, 0.5))[0]
    if len(rivals) == len(known):
        return classes
    return _finished(sample, rivals, False, span(progress, 0.5, 1))


def _first_molecule(sample: Sample, progress: Progress) -> SortedClass:
    """A right map of any part of the sample, or failing that the wrong map of all of it.

    Unlike molecules in like numbers can spoil the map of the whole. The largest island of the graph
    is purer, and so is either end of the wrong map's residuals.
    """
    whole, solver = sample.whole, sample.solver
    if len(islands := find_islands(whole.graph, whole.weight)) > 1:
        solved = solver.attempt(whole.part(islands[0]), span(progress, 0, 0.6))
        if is_molecule(solved):
            return SortedClass(islands[0], solved)
        progress = span(progress, 0.6, 1)
    solved = solver.solve(whole, span(progress, 0, 0.9))
    if not is_molecule(solved) and solved.evidence["consistency"] < MIN_CONSISTENCY:
        for rows in _sides(variability(solved.problem, solved.found)):
            if len(rows) >= MIN_CLASS:
                stage = span(progress, 0.9, 0.9)
                if is_molecule(part := solver.attempt(sample.own_graph(rows, stage), stage)):
                    return SortedClass(rows, part)
    return SortedClass(sample.everything, solved)


def _next_molecule(
    sample: Sample, known: list[Rival], genuine: np.ndarray, progress: Progress
) -> SortedClass | None:
    """The map of the boxes that fit no `known` one; None if they are only poor images of those."""
    rows = np.flatnonzero((genuine < TRUSTED) & sample.whole.problem.usable)
    if len(rows) < MIN_CLASS:
        return None
    found = sample.afresh(rows, progress)
    rivals = [sample.rival(found), *known]
    own, *others = (scored(rival, common_shell(rivals)).fits.score for rival in rivals)
    loyal = np.average(own > np.max(others, axis=0), weights=rivals[0].weight)
    return found if loyal >= _LOYAL else None


def _placed(sample: Sample, rivals: list[Rival]) -> tuple[list[Rival], np.ndarray]:
    """With a place on each map for every box, and (count,) the probability that it fits any."""
    rivals = [searched(rival, sample.whole.shifts) for rival in rivals]
    return rivals, np.max([fitting(rival) for rival in rivals], axis=0)


def _states(sample: Sample, molecule: Rival, most: int) -> tuple[list[Rival], float]:
    """Split a class while its parts are clearly variable. Also gives the whole's variability."""
    done: list[Rival] = []
    pending, ratios = [molecule], []
    while pending:
        *pending, rival = sorted(pending, key=_size)
        found = _variability(rival)
        ratios.append(found.ratio)
        splits = found.ratio >= CLEAR_VARIABILITY and len(pending) + len(done) + 2 <= most
        if not splits or min(map(_size, parts := _split(rival, found))) < MIN_CLASS:
            done.append(rival)
        elif sample.solver.finds_symmetry and len(rival.problem.group) > 1:
            pending += [_with_own_symmetry(sample, part) for part in parts]
        else:
            pending += parts
    return done, ratios[0]


def _variability(rival: Rival) -> Variability:
    if not len(rows := np.flatnonzero(rival.weight)):
        return Variability(1.0, rows, np.zeros(0))
    found = variability(*rival.start(rows))
    return found._replace(rows=rows[found.rows])


def _sides(found: Variability) -> list[np.ndarray]:
    """The rows on either side of the cut that leaves the least variance within the sides."""
    if len(found.rows) < 2:
        return [found.rows, found.rows[:0]]
    order = np.argsort(found.position)
    sizes = np.arange(1, len(order))
    sums = np.cumsum(found.position[order] - found.position.mean())[:-1]
    cut = np.argmax(sums**2 / (sizes * sizes[::-1])) + 1
    return sorted(map(np.sort, np.split(found.rows[order], [cut])), key=len, reverse=True)


def _split(rival: Rival, found: Variability) -> list[Rival]:
    """Two classes in the frame of one. The measured particles seed them, and the rest join in."""
    seeds = [np.isin(np.arange(len(rival.weight)), rows) for rows in _sides(found)]
    parts = [replace(rival, weight=rival.weight * seed) for seed in seeds]
    return compete(parts, rival.weight, _SPLIT_ROUNDS)[0]


def _with_own_symmetry(sample: Sample, rival: Rival) -> Rival:
    """A state may have less symmetry than the map that it was split from."""
    found = sample.afresh(np.flatnonzero(rival.weight), silent)
    return sample.rival(found) if is_molecule(found.solved) else rival


def _size(rival: Rival) -> int:
    return int(np.count_nonzero(rival.weight >= TRUSTED))


def _finished(
    sample: Sample, rivals: list[Rival], keep_small: bool, progress: Progress
) -> list[SortedClass]:
    """After the last competition, each class refined by itself. The largest always gets a map."""
    weight = np.max([rival.weight for rival in rivals], axis=0)
    rivals, label = compete(rivals, weight, _FINAL_ROUNDS, span(progress, 0, 0.1))
    while not keep_small and len(rivals) > 1 and min(map(_size, rivals)) < MIN_CLASS:
        rivals, label = compete(sorted(rivals, key=_size)[1:], weight, 1)
    classes, largest = [], max(rivals, key=_size)
    for index, rival in enumerate(rivals):
        stage = span(span(progress, 0.1, 1), index / len(rivals), (index + 1) / len(rivals))
        problem, start = rival.start(rows := np.flatnonzero(label == index))
        if _size(rival) >= MIN_CLASS or rival is largest:
            classes.append(_refined(sample, rows, problem, start, stage))
        else:
            classes.append(SortedClass(rows, Solved(problem, start, {}, {})))
    return sorted(classes, key=lambda c: (not c.solved.evidence, -c.solved.found.trust.sum()))


def _refined(
    sample: Sample, rows: np.ndarray, problem: Problem, start: Refined, progress: Progress
) -> SortedClass:
    """A class refined from its poses, or solved afresh if those prove to have been wrong.

    Another molecule can be split off as if it were a state, with poses that mean nothing.
    """
    solved = sample.solver.resume(problem, start, span(progress, 0, 0.9))
    group, trust = solved.problem.group, solved.found.trust
    moved = pose_errors_deg(solved.found.fits.poses, start.fits.poses, group) > NEAR_DEG
    # Finding a larger symmetry turns the map, and every pose with it.
    if solved.problem.symmetry == problem.symmetry and moved @ trust > _ASTRAY * trust.sum():
        fresh = sample.afresh(rows, span(progress, 0.9, 1)).solved
        solved = max(solved, fresh, key=lambda s: (is_molecule(s), s.evidence["pose_agreement"]))
    return SortedClass(rows, solved)
