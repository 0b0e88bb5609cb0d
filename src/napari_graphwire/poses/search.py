"""Match particles against a map's projections: every view coarsely, then the best few finely."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.core.geometry import in_plane, poses_along, spread_directions
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.core.symmetry import UNIT_CENTRE, symmetry_group
from napari_graphwire.graph.in_plane import match_all, match_pairs
from napari_graphwire.images.fourier import point_count, point_shells, shell_means
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import expand_shifted
from napari_graphwire.images.slices import take_slices
from napari_graphwire.images.steerable import Basis, fourier_bessel, principal_axes, reduced_basis
from napari_graphwire.poses.fits import Fits, Priors, joined, placed, with_rows
from napari_graphwire.poses.polish import polish
from napari_graphwire.poses.pose_graph import NEAR_DEG

_MAX_COMPONENTS, _MAX_FREQUENCY = 220, 27
_ROWS = 2048
_TEMPLATE_DISC = 1.1  # the disc that templates cover, in particle radii
_VARIANCE_KEPT = 0.98  # components are kept until they hold this share of the templates' variance
_MIN_COMPONENTS = 12  # kept even for a featureless map
RIVAL_GAP = 3  # a rival view is polished if its log likelihood is within this of the best
GRID_LOSS = 0.03  # plus this share of the best, which the grid of views may have cost it
TURNS_PER_VIEW = 30  # about so many in-plane angles can be told apart


@dataclass(frozen=True, eq=False)
class Templates:
    """A map's projections along directions that cover all views, up to symmetry and mirroring.

    Attributes:
        grid: The map's transform, as `volume_to_grid` gives it.
        basis: The steerable principal components of the projections.
        coefficients: (views, components) in that basis.
        power: (views, shells) their energy in each shell.
        poses: (views, 3, 3).
        near: (2 * views, 2 * views) which views, then mirrored views, are within `NEAR_DEG`.
    """

    grid: np.ndarray
    basis: Basis
    coefficients: np.ndarray
    power: np.ndarray
    poses: np.ndarray
    near: np.ndarray


@lru_cache(maxsize=8)
def _views(symmetry: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Poses spaced as `count` would be on a hemisphere, and their `near` table."""
    group = symmetry_group(symmetry)
    directions = spread_directions(2 * count)
    margin = 0.0 if len(group) == 1 else np.sqrt(2 * np.pi / count) / 3
    rivals = np.concatenate([group[1:] @ UNIT_CENTRE, -group @ UNIT_CENTRE])
    walls = UNIT_CENTRE - rivals
    walls /= np.linalg.norm(walls, axis=1, keepdims=True)
    directions = directions[(directions @ walls.T).min(axis=1) >= -margin]
    both = np.concatenate([directions, -directions]).astype(np.float32)
    near = np.zeros((len(both), len(both)), bool)
    for rotation in group.astype(np.float32):
        near |= both @ rotation @ both.T > np.cos(np.radians(NEAR_DEG))
    return poses_along(directions).astype(np.float32), near


def make_templates(
    volume: np.ndarray, observed: Observations, radius_fraction: float, symmetry: str, views: int
) -> Templates:
    """Templates up to the last shell of `observed`, for a radius given as a fraction of the box."""
    shell = observed.shell
    grid = volume_to_grid(volume, shell)
    poses, near = _views(symmetry, views)
    slices = take_slices(grid, poses, shell)
    full = fourier_bessel(min(0.5, round(_TEMPLATE_DISC * radius_fraction, 2)), shell)
    # Templates are multiplied by the typical transfer and particles divided by it, so that the
    # components are ranked by what the particles can show.
    typical = typical_transfer(observed)
    coefficients = full.expand(slices * typical)
    variances, axes = principal_axes(coefficients, full.frequencies)
    order = np.argsort(-np.where(full.frequencies <= _MAX_FREQUENCY, variances, -1))
    share = np.cumsum(variances[order[1:]]) / (variances[order[1:]].sum() + 1e-30)
    needed = np.clip(np.searchsorted(share, _VARIANCE_KEPT) + 2, _MIN_COMPONENTS, _MAX_COMPONENTS)
    basis = reduced_basis(full, axes, np.isin(np.arange(len(order)), order[:needed]))
    coefficients = basis.expand(slices * typical)
    kept = basis.evaluate(coefficients) / typical
    power = shell_means(np.abs(kept) ** 2, shell) * np.bincount(point_shells(shell))
    basis = replace(basis, matrix=basis.matrix / typical)
    return Templates(grid, basis, coefficients, power.astype(np.float32), poses, near)


def typical_transfer(observed: Observations) -> np.ndarray:
    """(points,) root mean square of the transfer over particles and round each shell."""
    sample = observed.part(slice(None, None, max(1, len(observed) // 200))).transfer
    power = shell_means(np.mean(sample**2, axis=0), observed.shell)
    return np.sqrt(power + 1e-3 * power.max())[point_shells(observed.shell)].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Search:
    """How hard to look.

    Attributes:
        offsets: (shifts, 2) tried about each particle's current shift, as fractions of the box.
        candidates: How many distinct views are polished; the best wins.
        steps: Gauss-Newton steps for each.
        temperature: Above 0, a view is drawn from the tempered posterior instead.
    """

    offsets: np.ndarray
    priors: Priors
    candidates: int = 1
    steps: int = 0
    temperature: float = 0.0
    seed: int = 0


def search_poses(
    observed: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    templates: Templates,
    search: Search,
    progress: Progress = silent,
) -> Fits:
    """Fit every particle afresh, about its (count, 2) `shifts`; `centres` as in `polish`."""
    parts = blocks(len(observed), max(16, min(256, _ROWS // len(search.offsets))))
    jobs = ((observed.part(rows), shifts[rows], centres[rows], rows.start) for rows in parts)
    found = []
    for fits in map_blocks(_search_block, jobs, (templates, search)):
        found.append(fits)
        progress("Matching particles", len(found) / len(parts))
    return joined(found)


def _search_block(
    part: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    first_row: int,
    templates: Templates,
    search: Search,
) -> Fits:
    luck = np.zeros((1, 2 * len(templates.poses)), np.float32)
    if search.temperature:
        rng = np.random.default_rng([search.seed, first_row])
        draws = rng.standard_exponential((len(part), luck.size), np.float32)
        luck = -search.temperature * np.log(draws + 1e-30)
    return best_fits(part, shifts, centres, luck, templates, search)


@movable("placing")
def best_fits(
    part: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    luck: np.ndarray,
    templates: Templates,
    search: Search,
) -> Fits:
    """Views are ranked by their log likelihood plus `luck`, (count or 1, 2 * views)."""
    count, views, basis = len(part), len(templates.poses), templates.basis
    rows, priors = np.arange(count), search.priors
    coefficients = expand_shifted(part, shifts, basis, search.offsets)
    tried = shifts[:, None] + search.offsets
    penalty = priors.shift_penalty(tried - centres[:, None])
    penalty = (penalty - penalty.min(1, keepdims=True)).astype(np.float32)
    best, offset = _over_offsets(coefficients, templates.coefficients, basis.frequencies, penalty)
    strength = shell_means(part.transfer[:, : point_count(basis.shell)] ** 2, basis.shell)
    contrast, logs = priors.scored(best, np.tile(strength @ templates.power.T, 2))
    ranking = logs + luck

    def fit(rows: np.ndarray, view: np.ndarray) -> Fits:
        chosen, mirrored = offset[rows, view], view >= views
        own = coefficients.reshape(count, -1, coefficients.shape[1])[rows, chosen]
        partner = (view % views)[:, None]
        _, angle = match_pairs(
            own, templates.coefficients, basis.frequencies, partner, mirrored[:, None]
        )
        fits = placed(
            in_plane(angle[:, 0], mirrored) @ templates.poses[view % views], tried[rows, chosen]
        )
        fits = replace(fits, contrast=contrast[rows, view], score=logs[rows, view].astype(float))
        if not search.steps:
            return fits
        return polish(part.part(rows), fits, centres[rows], templates.grid, priors, search.steps)

    view = last = ranking.argmax(axis=1)
    fits, peak = fit(rows, view), logs.max(axis=1)
    for _ in range(search.candidates - 1):
        ranking[templates.near[last]] = -np.inf
        last = ranking.argmax(axis=1)
        close = np.flatnonzero(ranking[rows, last] > peak - RIVAL_GAP - GRID_LOSS * np.abs(peak))
        if len(close):
            rival = fit(close, last[close])
            wins = rival.score > fits.score[close]
            view[close[wins]] = last[close[wins]]
            fits = with_rows(fits, close[wins], rival.part(wins))
    # Polishing made the winner the best fit, so the views round it are raised to the peak's score.
    near = templates.near[view]
    if search.candidates > 1:
        logs = logs + near * (peak - logs[rows, view])[:, None]
    mass = np.exp(logs - logs.max(axis=1, keepdims=True))
    total = mass.sum(axis=1)
    marginal = peak + np.log(total / (2 * views * TURNS_PER_VIEW * len(search.offsets)))
    return replace(fits, marginal=marginal, certainty=np.sum(mass * near, axis=1) / total)


def _over_offsets(
    particles: np.ndarray, views: np.ndarray, frequencies: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's best match and shift, for every view and then every mirrored view.

    `penalty` is (count, shifts), `particles` has a row for each of those, and both results are
    (count, 2 * views).
    """
    cross = np.ascontiguousarray(match_all(particles, views, frequencies))
    best = np.full((len(penalty), 2, len(views)), -np.inf, np.float32)
    which = np.zeros(best.shape, np.int32)
    _best_offsets(cross.reshape(2, *penalty.shape, len(views)), penalty, best, which)
    return best.reshape(len(best), -1), which.reshape(len(best), -1)


@kernel
def _best_offsets(
    cross: np.ndarray, penalty: np.ndarray, best: np.ndarray, which: np.ndarray
) -> None:
    _, count, shifts, views = cross.shape
    for row in range(count):
        for side in range(2):
            for shift in range(shifts):
                cost = penalty[row, shift] / np.float32(2)
                for view in range(views):
                    value = cross[side, row, shift, view] - cost
                    better = value > best[row, side, view]
                    which[row, side, view] = np.int32(shift) if better else which[row, side, view]
                    best[row, side, view] = value if better else best[row, side, view]


def polish_poses(
    observed: Observations,
    fits: Fits,
    centres: np.ndarray,
    grid: np.ndarray,
    priors: Priors,
    steps: int,
    progress: Progress = silent,
) -> Fits:
    """Improve `fits` without looking at other views."""
    parts = blocks(len(observed), 256)
    jobs = ((observed.part(rows), fits.part(rows), centres[rows]) for rows in parts)
    found = []
    for part in map_blocks(polish, jobs, (grid, priors, steps)):
        found.append(part)
        progress("Matching particles", len(found) / len(parts))
    return joined(found)
