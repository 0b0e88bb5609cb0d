"""Refinement: match each half's particles against its own map, rebuild the map, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.progress import Progress, silent, span
from napari_graphwire.symmetry import pose_errors_deg
from napari_graphwire.volume.fits import SHIFT_TAILS, Fits, Priors, recentred
from napari_graphwire.volume.fsc import crossing
from napari_graphwire.volume.halves import half_maps
from napari_graphwire.volume.junk import fit_figures, genuine_probability
from napari_graphwire.volume.matching import match_halves, shift_offsets
from napari_graphwire.volume.overlaps import settle_overlaps
from napari_graphwire.volume.problem import Problem, box_for
from napari_graphwire.volume.search import Search

MAX_ROUNDS = 10
_SURE = 0.98
_MOVED_DEG, _SETTLED = 8.0, 0.015
_WIDE_ROUNDS = (1, 3, 5)  # these look for particles that are far off centre
_DOUBTFUL_TRUST, _DOUBTFUL_CONTRAST = 0.9, 0.7
_LOOSE_PICKS = (
    0.025  # a spread of the shifts at which a second particle can be mistaken for the first
)
_RADIUS_ROUND = 2
_RADIUS_TOLERANCE = 0.08


@dataclass(frozen=True, eq=False)
class Refined:
    """Fits, and (count,) probabilities that a box holds the molecule.

    Attributes:
        radius: The particle's, as a share of the box.
        shared_shell: The last shell in which the half maps are not independent.
        doubled: (count,) boxes with two particles, of which neither is clearly the one meant.
    """

    fits: Fits
    genuine: np.ndarray
    radius: float
    shared_shell: int
    priors: Priors = Priors()  # noqa: RUF009
    rounds: int = 0
    doubled: np.ndarray | bool = False

    @property
    def trust(self) -> np.ndarray:
        return self.genuine * self.fits.certainty

    @property
    def graph_trust(self) -> np.ndarray:
        """A box with two particles adds to the map, but it has no one place in the graph."""
        return np.where(self.doubled, 0, self.trust)

    @property
    def weight(self) -> np.ndarray:
        """Trust relative to the better particles, so that even a hopeless run shows a map."""
        relative = np.minimum(self.trust / np.quantile(self.trust[self.trust > 0], 0.9), 1)
        return relative * (relative > 0.02)


def refine(problem: Problem, start: Refined, progress: Progress = silent) -> Refined:
    """Refine from a start that has seen both halves, of which only its shared shells are used."""
    found, shell, joined_shell = start, start.shared_shell, problem.joined_shell
    priors = Priors(shift=0.02, scale=0.2)
    afresh = np.ones(len(problem), bool)
    for index in range(MAX_ROUNDS):
        stage = span(progress, 1 - 0.7**index, 1 - 0.7 ** (index + 1))
        stage(f"Refining, round {index + 1}", 0.0)
        maps = half_maps(problem, found.fits, found.weight, shell, box_for(shell))
        if index == _RADIUS_ROUND and not problem.radius_given:
            radius = maps.measured_radius()
            if abs(radius / problem.radius - 1) > _RADIUS_TOLERANCE:
                problem, maps = replace(problem, radius=radius), replace(maps, radius=radius)

        # The first round keeps the start's shifts, and measures their spread.
        offsets = shift_offsets(priors, problem) if index else np.zeros((1, 2))
        search = Search(offsets, priors, candidates=3, steps=2)
        doubtful = (found.trust < _DOUBTFUL_TRUST) | (found.fits.scale < _DOUBTFUL_CONTRAST)
        far = doubtful & problem.usable & (index in _WIDE_ROUNDS)
        references, before = maps.references(joined_shell), found.fits.poses
        matched = match_halves(problem, shell, references, found.fits, afresh, far, search, stage)

        genuine = genuine_probability(fit_figures(problem, matched, references, shell))
        genuine = np.maximum(genuine, 1e-12) * problem.usable
        found = replace(
            found, fits=matched, genuine=genuine, radius=problem.radius, rounds=index + 1
        )
        fits = recentred(matched, problem, found.weight)
        priors = _fitted_priors(fits, problem.centres, found.weight, priors)
        found = replace(found, fits=fits, priors=priors)

        moved = pose_errors_deg(fits.poses, before, problem.group) > _MOVED_DEG
        if index:
            # Junk is searched again only now and then: a rare view may fit the better map.
            afresh = np.where(genuine < 0.01, index + 1 in _WIDE_ROUNDS, moved)
            afresh |= (genuine >= 0.01) & (found.trust < _SURE)
            # Where poses are hard to tell, some that were sure on the first maps are wrong.
            afresh |= index == 2 and np.average(fits.certainty, weights=genuine) < _SURE
        reach = round(crossing(maps.fsc[: shell + 1]))
        wider = min(problem.observed.shell, round(1.5 * shell) if reach >= shell else reach + 3)
        settled = moved @ found.trust <= _SETTLED * found.trust.sum()
        if index >= 3 and wider <= shell + 2 and settled:
            break
        shell = max(shell, wider, problem.start_shell)
    if priors.shift > _LOOSE_PICKS:
        last = problem.part(shell=maps.shell)
        # The references date from before the last recentring, and so do these fits.
        fits = settle_overlaps(last, references, matched, found.trust > 0.5, search)
        doubled = fits.certainty < _DOUBTFUL_TRUST * matched.certainty
        found = replace(found, fits=recentred(fits, problem, found.weight), doubled=doubled)
    return found


def _fitted_priors(fits: Fits, centres: np.ndarray, weight: np.ndarray, used: Priors) -> Priors:
    """Undo the shrinkage of the prior that was used, and take off the scatter due to noise."""
    kept = np.clip(1 - fits.shift_variance / used.shift**2, 0.02, 1)
    squares = np.mean((fits.shifts - centres) ** 2, axis=1)
    weight = weight + 1e-9
    variance = np.sum(weight * (squares - kept * fits.shift_variance)) / np.sum(weight * kept**2)
    variance *= (SHIFT_TAILS - 2) / SHIFT_TAILS
    scale = np.sqrt(np.average((fits.scale - 1) ** 2, weights=weight))
    return Priors(
        shift=float(np.clip(np.sqrt(max(variance, 0)), 0.002, 0.08)),
        scale=float(np.clip(1.1 * scale, 0.08, 0.3)),
    )
