"""Refinement: match each half's particles against its own map, rebuild the map, and repeat."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from napari_graphwire.images.centring import shift_grid
from napari_graphwire.images.fourier import point_count
from napari_graphwire.progress import Progress, silent, span
from napari_graphwire.symmetry import pose_errors_deg
from napari_graphwire.volume.fits import Fits, Priors, joined
from napari_graphwire.volume.fsc import crossing
from napari_graphwire.volume.halves import half_maps
from napari_graphwire.volume.problem import Problem, box_for
from napari_graphwire.volume.search import Search, make_templates, polish_poses, search_poses

MAX_ROUNDS = 10
VIEWS = 500
_SURE = 0.98
_MOVED_DEG, _SETTLED = 8.0, 0.015


@dataclass(frozen=True, eq=False)
class Refined:
    """Fits, and (count,) probabilities that a box holds the molecule."""

    fits: Fits
    genuine: np.ndarray
    priors: Priors
    rounds: int

    @property
    def trust(self) -> np.ndarray:
        return self.genuine * self.fits.certainty

    @property
    def weight(self) -> np.ndarray:
        """Trust relative to the better particles, so that even a hopeless run shows a map."""
        relative = np.minimum(self.trust / np.quantile(self.trust[self.trust > 0], 0.9), 1)
        return relative * (relative > 0.02)


def refine(
    problem: Problem, fits: Fits, weight: np.ndarray, progress: Progress = silent
) -> Refined:
    """Refine from a start whose particles have (count,) weights.

    The start has seen both halves, so only the shells that they share anyway are taken from it.
    """
    shell, priors = problem.joined_shell, Priors(shift=0.02, scale=0.2)
    energy = _energy(problem)
    afresh = np.ones(len(problem), bool)
    for index in range(MAX_ROUNDS):
        stage = span(progress, 1 - 0.7**index, 1 - 0.7 ** (index + 1))
        stage(f"Refining, round {index + 1}", 0.0)
        maps = half_maps(problem, fits, weight, shell, box_for(shell))
        # The first round only sets each half on its own way, and measures the shifts' spread.
        offsets = shift_offsets(priors, problem) if index else np.zeros((1, 2))
        search = Search(offsets, priors, candidates=3, steps=2)
        references, before = maps.references(problem.joined_shell), fits.poses
        fits = match_halves(problem, shell, references, fits, afresh, search, stage)

        genuine = np.maximum(genuine_probability(fits, energy), 1e-12) * problem.usable
        weight = Refined(fits, genuine, priors, index).weight
        fits = _recentred(fits, problem, weight)
        priors = _fitted_priors(fits, problem.centres, genuine, priors)
        moved = pose_errors_deg(fits.poses, before, problem.group) > _MOVED_DEG
        if index:
            afresh = (moved | (fits.certainty < _SURE)) & (genuine > 1e-6)
            afresh |= (index == 2) & (genuine <= 1e-6)  # a rare view may fit the better map
        reach = round(crossing(maps.fsc[: shell + 1]))
        wider = min(problem.observed.shell, round(1.5 * shell) if reach >= shell else reach + 3)
        if index >= 3 and wider <= shell + 2 and moved @ genuine <= _SETTLED * genuine.sum():
            break
        shell = max(shell, wider, problem.start_shell)
    return Refined(fits, genuine, priors, index + 1)


def match_halves(
    problem: Problem,
    shell: int,
    references: list[np.ndarray],
    fits: Fits,
    afresh: np.ndarray,
    search: Search,
    progress: Progress = silent,
) -> Fits:
    """Fit each half to its reference: `afresh` particles over all views, the rest locally."""
    parts, order = [], []
    views = VIEWS * min(len(problem.group), 2)
    for half, volume in enumerate(references):
        sample = problem.observed.part(slice(None, None, max(1, len(problem) // 200)), shell)
        templates = make_templates(volume, sample, problem.radius, problem.symmetry, views)
        for wide in (True, False):
            rows = np.flatnonzero((problem.half == half) & (afresh == wide))
            if not len(rows):
                continue
            part, known = problem.part(rows, shell), fits.part(rows)
            stage = span(progress, (half + 0.8 * (not wide)) / 2, (half + 1 - 0.2 * wide) / 2)
            if wide:
                found = search_poses(
                    part.observed, known.shifts, part.centres, templates, search, stage
                )
            else:
                found = polish_poses(part.observed, known, part.centres, templates, search, stage)
            parts.append(found)
            order.append(rows)
    return joined(parts).part(np.argsort(np.concatenate(order)))


def genuine_probability(fits: Fits, energy: np.ndarray) -> np.ndarray:
    """Against two kinds of junk: empty boxes, and boxes with much that the map cannot explain."""
    share = 0.9
    for _ in range(10):
        present = expit(fits.evidence + logit(share))
        share = float(np.clip(present.mean(), 0.02, 0.999))
    left = energy - fits.score
    excess = left - np.median(left)
    spread = 1.4826 * np.median(np.abs(excess)) + 0.03 * np.median(np.abs(fits.score)) + 1e-9
    return present * expit(2 * (5 - excess / spread))


def _energy(problem: Problem) -> np.ndarray:
    low = problem.observed.spectra[:, : point_count(problem.start_shell)].view(np.float32)
    return np.einsum("np,np->n", low, low)


def shift_offsets(priors: Priors, problem: Problem) -> np.ndarray:
    """Shifts to try about the current one; the polish covers what lies between them."""
    step = 0.06 * problem.radius
    rings = 0 if priors.shift < 0.3 * step else 1 if priors.shift < 0.9 * step else 2
    return shift_grid(step, 1.0)[: 1 + 3 * rings * (rings + 1)]


def _recentred(fits: Fits, problem: Problem, weight: np.ndarray) -> Fits:
    """Move the map to where the shifts are smallest, and scale it to a mean contrast of 1."""
    axes = fits.poses[:, :2] @ problem.group.mean(axis=0)  # symmetry pins some directions
    normal = np.einsum("n,nai,naj->ij", weight, axes, axes) + 1e-3 * np.eye(3)
    pull = np.einsum("n,nai,na->i", weight, axes, fits.shifts - problem.centres)
    shifts = fits.shifts - axes @ np.linalg.solve(normal, pull)
    scale = fits.scale / max(np.average(fits.scale, weights=weight + 1e-9), 1e-3)
    return replace(fits, shifts=shifts, scale=scale)


def _fitted_priors(fits: Fits, centres: np.ndarray, genuine: np.ndarray, used: Priors) -> Priors:
    """Undo the shrinkage of the prior that was used, and take off the scatter due to noise."""
    kept = np.clip(1 - fits.shift_variance / used.shift**2, 0.02, 1)
    squares = np.mean((fits.shifts - centres) ** 2, axis=1)
    weight = genuine + 1e-9
    variance = np.sum(weight * (squares - kept * fits.shift_variance)) / np.sum(weight * kept**2)
    scale = np.sqrt(np.average((fits.scale - 1) ** 2, weights=weight))
    return Priors(
        shift=float(np.clip(np.sqrt(max(variance, 0)), 0.002, 0.08)),
        scale=float(np.clip(1.1 * scale, 0.08, 0.3)),
    )
