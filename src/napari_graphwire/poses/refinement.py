"""Refinement: match each half's particles against its own map, rebuild the map, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.core.glimpses import Glimpse, watcher
from napari_graphwire.core.progress import Progress, silent, span
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.maps.fsc import crossing
from napari_graphwire.poses.fits import SHIFT_TAILS, Fits, Priors, recentred
from napari_graphwire.poses.junk import fit_figures, genuine_probability
from napari_graphwire.poses.matching import match_halves, shift_offsets
from napari_graphwire.poses.overlaps import less_aggregates, settle_overlaps
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.search import Search

MAX_ROUNDS = 10
_SURE = 0.98  # a particle with this trust is only polished, not searched again
_MOVED_DEG, _SETTLED = 8.0, 0.015  # refinement ends once this share of the poses moves so far
_WIDE_ROUNDS = (1, 3, 5)  # these look for particles that are far off centre
_DOUBTFUL_TRUST, _DOUBTFUL_CONTRAST = 0.9, 0.7  # below either, a particle is searched widely
LOOSE_PICKS = 0.025  # with shifts of this spread, a neighbour can be mistaken for the particle
_RADIUS_ROUND = 2  # the map is first good enough here to correct the radius
_RADIUS_TOLERANCE = 0.08  # a smaller relative change of the radius is ignored
_FULL_WEIGHT = 0.9  # particles above this quantile of trust have a weight of 1
_LEAST_WEIGHT = 0.02  # lighter particles stay out of the map
_FIRST_PRIORS = Priors(shift=0.02, contrast=0.2)  # until the first round has measured them
_SURELY_JUNK = 0.01  # the probability of a particle below which a box is seldom searched again
_BAND_GROWTH = 1.5  # the band grows by this factor while the FSC holds to its end
SHELLS_AHEAD = 3  # and otherwise reaches so many shells past where the FSC falls
_SHIFT_SPREADS = 0.002, 0.08  # the range of the shifts' prior, as fractions of the box
_CONTRAST_MARGIN = 1.1  # fitted contrasts are shrunk by their prior, so their spread is widened
_CONTRAST_SPREADS = 0.08, 0.3  # the range of the contrasts' prior


@dataclass(frozen=True, eq=False)
class Refined:
    """Fits, and (count,) `genuine` probabilities that a box holds the molecule.

    Attributes:
        radius_fraction: The particle's radius.
        shared_shell: The last shell in which the half maps are not independent.
        doubled: (count,) boxes with two particles, of which neither is clearly the one meant.
    """

    fits: Fits
    genuine: np.ndarray
    radius_fraction: float
    shared_shell: int
    priors: Priors = Priors()  # noqa: RUF009
    rounds: int = 0
    doubled: np.ndarray | bool = False

    @property
    def trust(self) -> np.ndarray:
        return self.genuine * self.fits.certainty

    @property
    def graph_trust(self) -> np.ndarray:
        """Trust, but 0 for a box with two particles, whose edges would mix two views."""
        return np.where(self.doubled, 0, self.trust)

    @property
    def weight(self) -> np.ndarray:
        return relative_weights(self.trust)


def relative_weights(trust: np.ndarray) -> np.ndarray:
    """Trust relative to the better particles, so that even a hopeless run shows a map."""
    relative = np.minimum(trust / np.quantile(trust[trust > 0], _FULL_WEIGHT), 1)
    return relative * (relative > _LEAST_WEIGHT)


def refine(problem: Problem, start: Refined, progress: Progress = silent) -> Refined:
    """Refine poses and maps until they settle. The start has seen both halves, so the first round
    uses only the shells that they may share.
    """
    found, shell, joined_shell = start, start.shared_shell, problem.joined_shell
    priors = _FIRST_PRIORS
    afresh = np.ones(len(problem), bool)
    for index in range(MAX_ROUNDS):
        stage = span(progress, 1 - 0.7**index, 1 - 0.7 ** (index + 1))
        stage(f"Refining, round {index + 1}", 0.0)
        maps = problem.half_maps(found.fits, found.weight, shell)
        if index == _RADIUS_ROUND and not problem.radius_given:
            radius_fraction = maps.measured_radius()
            if abs(radius_fraction / problem.radius_fraction - 1) > _RADIUS_TOLERANCE:
                problem, maps = (
                    replace(problem, radius_fraction=radius_fraction),
                    replace(maps, radius_fraction=radius_fraction),
                )

        # The first round keeps the start's shifts, and measures their spread.
        offsets = shift_offsets(priors, problem) if index else np.zeros((1, 2))
        search = Search(offsets, priors, candidates=3, steps=2)
        far = is_doubtful(found.fits, found.genuine) & problem.usable & (index in _WIDE_ROUNDS)
        references, before = maps.references(joined_shell), found.fits.poses
        matched = match_halves(problem, shell, references, found.fits, afresh, far, search, stage)

        genuine = genuine_probability(fit_figures(problem, matched, references, shell))
        genuine = np.maximum(genuine, 1e-12) * problem.usable
        found = replace(
            found,
            fits=matched,
            genuine=genuine,
            radius_fraction=problem.radius_fraction,
            rounds=index + 1,
        )
        fits = recentred(matched, problem, found.weight)
        priors = _fitted_priors(fits, problem.centres, found.weight, priors)
        found = replace(found, fits=fits, priors=priors)

        moved = pose_errors_deg(fits.poses, before, problem.group) > _MOVED_DEG
        if index:
            # Junk is searched again only now and then: a rare view may fit the better map.
            afresh = np.where(genuine < _SURELY_JUNK, index + 1 in _WIDE_ROUNDS, moved)
            afresh |= (genuine >= _SURELY_JUNK) & (found.trust < _SURE)
            # Where poses are hard to tell, some that were sure on the first maps are wrong.
            afresh |= index == 2 and np.average(fits.certainty, weights=genuine) < _SURE
        reach = round(crossing(maps.fsc[: shell + 1]))
        if show := watcher.get():
            volume, reached = references[0] + references[1], crossing(maps.fsc[: shell + 1])
            show(Glimpse(fits.poses[:, 2], found.trust, index + 1, volume, reached))
        wider = min(
            problem.observed.shell,
            round(_BAND_GROWTH * shell) if reach >= shell else reach + SHELLS_AHEAD,
        )
        settled = moved @ found.trust <= _SETTLED * found.trust.sum()
        if index >= 3 and wider <= shell + 2 and settled:
            break
        shell = max(shell, wider, problem.start_shell)
    if priors.shift > LOOSE_PICKS:
        last = problem.part(shell=maps.shell)
        # The references date from before the last recentring, and so do these fits.
        fits, piled = settle_overlaps(last, references, matched, found.trust > 0.5, search)
        doubled = is_doubled(matched, fits)
        fits, genuine = recentred(fits, problem, found.weight), less_aggregates(genuine, piled)
        found = replace(found, fits=fits, genuine=genuine, doubled=doubled)
    return found


def is_doubtful(fits: Fits, genuine: np.ndarray) -> np.ndarray:
    """(count,) the boxes that are worth searching widely."""
    return (genuine * fits.certainty < _DOUBTFUL_TRUST) | (fits.contrast < _DOUBTFUL_CONTRAST)


def is_doubled(before: Fits, after: Fits) -> np.ndarray:
    """(count,) the boxes in which the search for overlaps has found a rival particle."""
    return after.certainty < _DOUBTFUL_TRUST * before.certainty


def _fitted_priors(fits: Fits, centres: np.ndarray, weight: np.ndarray, used: Priors) -> Priors:
    """The spreads of the shifts and the contrasts, for the next round's prior.

    A fitted shift is the true one times k = 1 - posterior variance / prior variance, plus noise.
    Both effects are undone.
    """
    kept = np.clip(1 - fits.shift_variance / used.shift**2, 0.02, 1)
    squares = np.mean((fits.shifts - centres) ** 2, axis=1)
    weight = weight + 1e-9
    variance = np.sum(weight * (squares - kept * fits.shift_variance)) / np.sum(weight * kept**2)
    variance *= (SHIFT_TAILS - 2) / SHIFT_TAILS
    contrast = np.sqrt(np.average((fits.contrast - 1) ** 2, weights=weight))
    return Priors(
        shift=float(np.clip(np.sqrt(max(variance, 0)), *_SHIFT_SPREADS)),
        contrast=float(np.clip(_CONTRAST_MARGIN * contrast, *_CONTRAST_SPREADS)),
    )
