"""Maps that compete for particles.

A particle is scored against the half map that has not seen it. Its own noise would otherwise hold
it in whichever class it began in.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.poses.contest import fit_all
from napari_graphwire.poses.fits import Fits, Priors, placed, recentred, with_rows
from napari_graphwire.poses.junk import fit_figures, genuine_probability
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined
from napari_graphwire.poses.search import polish_poses

COMMON_CYCLES = 16  # across the largest particle; all maps are compared at this band
COMMON_PRIORS = Priors(shift=0.04, contrast=0.5)  # so wide that no class wins by its contrast alone
_STEPS = 1  # of the polish in each round
_SETTLED = 0.01  # the rounds end once less than this share of the particles changes class
_FEWEST = 10  # particles; a class with fewer has no map to compete with


@dataclass(frozen=True, eq=False)
class Rival:
    """One class, with a place on its map for every particle of the sample.

    Attributes:
        problem: The whole sample, with this class's symmetry and radius.
        weight: (count,) in this class's map; 0 for junk and for the other classes.
        shared_shell: The last shell in which its half maps are not independent.
    """

    problem: Problem
    fits: Fits
    weight: np.ndarray
    shared_shell: int

    @classmethod
    def of(cls, whole: Problem, symmetry: str, found: Refined, rows: np.ndarray) -> Self:
        """From the result for some `rows`. The others have no place until `searched`."""
        problem = replace(whole, symmetry=symmetry, radius_fraction=found.radius_fraction)
        nowhere = placed(np.tile(np.eye(3), (len(whole), 1, 1)), whole.centres)
        weight = np.zeros(len(whole))
        weight[rows] = found.weight
        return cls(problem, with_rows(nowhere, rows, found.fits), weight, found.shared_shell)

    def other_halves(self, shell: int) -> list[np.ndarray]:
        """The map for each half's particles, made from the other half's."""
        return self.problem.half_maps(self.fits, self.weight, shell).references(0)[::-1]

    def start(self, rows: np.ndarray) -> tuple[Problem, Refined]:
        """Some particles as refinement takes them."""
        fits, weight = self.fits.part(rows), self.weight[rows]
        fits = replace(fits, certainty=np.ones(len(rows)))
        radius_fraction = self.problem.radius_fraction
        return self.problem.part(rows), Refined(fits, weight, radius_fraction, self.shared_shell)


def common_shell(rivals: list[Rival]) -> int:
    return min(rival.problem.shell_of(COMMON_CYCLES) for rival in rivals)


def searched(rival: Rival, shifts: np.ndarray, progress: Progress = silent) -> Rival:
    """With the particles outside the class placed afresh, from their (count, 2) first `shifts`."""
    fits, problem = rival.fits, rival.problem
    for half, volume in enumerate(rival.other_halves(common_shell([rival]))):
        if len(rows := np.flatnonzero((rival.weight == 0) & (problem.half == half))):
            stage = span(progress, half / 2, (half + 1) / 2)
            fits = with_rows(fits, rows, fit_all(problem.part(rows), shifts[rows], volume, stage))
    return replace(rival, fits=fits)


def fitting(rival: Rival) -> np.ndarray:
    """(count,) the probability that a box holds this class's molecule, as its members do."""
    shell = common_shell([rival])
    figures = fit_figures(rival.problem, rival.fits, rival.other_halves(shell), shell)
    return genuine_probability(figures, rival.weight >= TRUSTED) * rival.problem.usable


def scored(rival: Rival, shell: int) -> Rival:
    """With every place polished, and scored up to `shell`."""
    problem, fits = rival.problem, rival.fits
    if np.count_nonzero(rival.weight) < _FEWEST:
        return replace(rival, fits=replace(fits, score=np.full(len(fits), -np.inf)))
    for half, volume in enumerate(rival.other_halves(shell)):
        if len(rows := np.flatnonzero(problem.half == half)):
            part, grid = problem.part(rows, shell), volume_to_grid(volume, shell)
            found = polish_poses(
                part.observed, fits.part(rows), part.centres, grid, COMMON_PRIORS, _STEPS
            )
            fits = with_rows(fits, rows, found)
    return replace(rival, fits=recentred(fits, problem, rival.weight))


def compete(
    rivals: list[Rival], weight: np.ndarray, rounds: int, progress: Progress = silent
) -> tuple[list[Rival], np.ndarray]:
    """The rivals after each particle has joined the likeliest, and (count,) which one that is.

    A particle brings its (count,) `weight` to whichever it joins.
    """
    label, shell = np.argmax([rival.weight for rival in rivals], axis=0), common_shell(rivals)
    for index in range(rounds):
        progress("Sorting particles into classes", index / rounds)
        rivals, before = [scored(rival, shell) for rival in rivals], label
        label = np.argmax([r.fits.score + np.log(r.weight.sum() + 1) for r in rivals], axis=0)
        rivals = [replace(r, weight=weight * (label == k)) for k, r in enumerate(rivals)]
        if weight @ (label != before) < _SETTLED * weight.sum():
            break
    return rivals, label
