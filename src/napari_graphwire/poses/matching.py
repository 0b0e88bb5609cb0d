"""Match particles against a map's projections: every view coarsely, then the best few finely."""

from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import kernel
from napari_graphwire.compute.lanes import WIDTH
from napari_graphwire.core.geometry import in_plane, poses_along, spread_directions
from napari_graphwire.core.symmetry import UNIT_CENTRE, symmetry_group
from napari_graphwire.graph.in_plane import angle_count, match_all, match_pairs
from napari_graphwire.images.fourier import point_shells, shell_means
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import expand_shifted
from napari_graphwire.images.slices import take_slices
from napari_graphwire.images.steerable import Basis, fourier_bessel, principal_axes, reduced_basis
from napari_graphwire.poses.fits import Fits, Priors, placed, with_rows
from napari_graphwire.poses.polish import polish
from napari_graphwire.poses.pose_graph import NEAR_DEG

_MAX_COMPONENTS, _MAX_FREQUENCY = 220, 27
_TEMPLATE_DISC = 1.1  # the disc that templates cover, in particle radii
_VARIANCE_KEPT = 0.98  # components are kept until they hold this share of the templates' variance
_MIN_COMPONENTS = 12  # kept even for a featureless map
_VIEWS_PER_COMPONENT = 6  # at most, since close views differ only in the weakest components
SURE_VIEW = 0.9  # while a map is still being made, a less probable view is drawn and not taken
_CLOSE_SECOND = 3  # another view is polished if its log likelihood is within this of the best
_NEGLIGIBLE = 10  # a log likelihood so far below the best adds nothing to a sum
_GRID_LOSS = 0.03  # plus this share of the best, which the grid of views may have cost it


@dataclass(frozen=True, eq=False)
class Templates:
    """A map's projections along directions that cover all views, up to symmetry and mirroring.

    Attributes:
        basis: The steerable principal components of the projections.
        coefficients: (views, components) in that basis.
        power: (views, shells) their energy in each shell.
        poses: (views, 3, 3).
        near: (2 * views, 2 * views) which views, then mirrored views, are within `NEAR_DEG`.
        nearer: Likewise, those whose whole poses are, given a like error in the plane.
    """

    basis: Basis
    coefficients: np.ndarray
    power: np.ndarray
    poses: np.ndarray
    near: np.ndarray
    nearer: np.ndarray


@lru_cache(maxsize=8)
def _views(symmetry: str, count: int) -> tuple[np.ndarray, ...]:
    """Poses spaced as `count` would be on a hemisphere, and their `near` and `nearer` tables."""
    group = symmetry_group(symmetry)
    directions = spread_directions(2 * count)
    margin = 0.0 if len(group) == 1 else np.sqrt(2 * np.pi / count) / 3
    walls = UNIT_CENTRE - np.concatenate([group[1:] @ UNIT_CENTRE, -group @ UNIT_CENTRE])
    walls /= np.linalg.norm(walls, axis=1, keepdims=True)
    directions = directions[(directions @ walls.T).min(axis=1) >= -margin]
    both = np.concatenate([directions, -directions]).astype(np.float32)
    cosine = reduce(np.maximum, (both @ turn @ both.T for turn in group.astype(np.float32)))
    # Two of a pose's three angles are the view's.
    near, nearer = (cosine > np.cos(np.radians(NEAR_DEG * np.sqrt(n / 3))) for n in (3, 2))
    return poses_along(directions).astype(np.float32), near, nearer


def make_templates(
    grid: np.ndarray, observed: Observations, radius_fraction: float, symmetry: str, views: int
) -> Templates:
    """From a map's transform, up to the last shell of `observed`."""
    shell = observed.shell
    poses, *tables = _views(symmetry, views)
    slices = take_slices(grid, poses, shell)
    full = fourier_bessel(min(0.5, round(_TEMPLATE_DISC * radius_fraction, 2)), shell)
    # Templates are multiplied by the typical transfer and particles divided by it, so that the
    # components are ranked by what the particles can show.
    typical = typical_transfer(observed)
    coefficients = full.expand(slices * typical)
    variances, axes = principal_axes(coefficients, full.frequencies)
    order = np.argsort(-np.where(full.frequencies <= _MAX_FREQUENCY, variances, -1))
    share = np.cumsum(variances[order[1:]]) / (variances[order[1:]].sum() + 1e-30)
    least = max(_MIN_COMPONENTS, len(poses) // _VIEWS_PER_COMPONENT)
    needed = np.clip(np.searchsorted(share, _VARIANCE_KEPT) + 2, least, _MAX_COMPONENTS)
    basis = reduced_basis(full, axes, np.isin(np.arange(len(order)), order[:needed]))
    coefficients = basis.expand(slices * typical)
    kept = basis.evaluate(coefficients) / typical
    power = shell_means(np.abs(kept) ** 2, shell) * np.bincount(point_shells(shell))
    basis = replace(basis, matrix=basis.matrix / typical)
    return Templates(basis, coefficients, power.astype(np.float32), poses, *tables)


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
        candidates: How many distinct views are polished; the best wins. With none, the view, the
            in-plane angle and the shift are drawn from their posterior instead.
        steps: Gauss-Newton steps for each candidate.
        sure: A particle whose best view is less probable than this also has its fit drawn.
        temperature: Above 1, the draws are more random than the posterior.
        whole_pose: The certainty is that of the pose, as users get it, and not of the view alone.
    """

    offsets: np.ndarray
    priors: Priors
    candidates: int = 1
    steps: int = 2
    sure: float = 0.0
    temperature: float = 1.0
    whole_pose: bool = False


def match_views(
    part: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    grid: np.ndarray,
    templates: Templates,
    search: Search,
    rng: np.random.Generator,
) -> Fits:
    """Fit a block of particles afresh, about their (count, 2) `shifts`.

    `grid` and `centres` are as in `polish`.
    """
    count, views, basis = len(part), len(templates.poses), templates.basis
    rows, priors = np.arange(count), search.priors
    coefficients = expand_shifted(part, shifts, basis, search.offsets)
    tried = shifts[:, None] + search.offsets
    penalty = priors.shift_penalty(tried - centres[:, None]).astype(np.float32)
    least = penalty.min(axis=1)
    penalty -= least[:, None]
    best, offset = best_offsets(coefficients, templates.coefficients, basis.frequencies, penalty)
    coefficients = coefficients.reshape(count, len(search.offsets), -1)
    energy = np.tile(shell_means(part.transfer**2, part.shell) @ templates.power.T, 2)
    energy = np.broadcast_to(energy, best.shape)
    contrast, logs = priors.scored(best, energy)
    peak, best_view = logs.max(axis=1), logs.argmax(axis=1)
    mass = np.exp(logs - peak[:, None])

    def fit(rows: np.ndarray, view: np.ndarray, chosen: np.ndarray, angle: np.ndarray) -> Fits:
        poses = in_plane(angle, view >= views) @ templates.poses[view % views]
        fits = placed(poses, tried[rows, chosen])
        return replace(fits, contrast=contrast[rows, view], score=logs[rows, view] - least[rows])

    def polished(rows: np.ndarray, view: np.ndarray) -> Fits:
        chosen, partner = offset[rows, view], view[:, None]
        how = templates.coefficients, basis.frequencies, partner % views, partner >= views
        fits = fit(rows, view, chosen, match_pairs(coefficients[rows, chosen], *how)[1][:, 0])
        return polish(part.part(rows), fits, centres[rows], grid, priors, search.steps)

    view = _drawn(logs, search.temperature, rng)[0]
    cross = _turned_matches(coefficients, templates, view)
    table = priors.scored(cross, energy[rows, view, None, None])[1] - penalty[..., None]
    cell, width = _drawn(table, search.temperature, rng)
    chosen, turn = np.divmod(cell, table.shape[2])
    fits = fit(rows, view, chosen, 2 * np.pi * turn / table.shape[2])
    # The drawn view's turns and shifts stand for those of every view.
    cells = 2 * views * table.shape[2] * priors.shift_cells(search.offsets)
    occam = np.log(width * mass.sum(axis=1) / cells)

    last, ranking = best_view, logs.copy()
    sure = np.sum(mass * templates.near[last], axis=1) >= search.sure * mass.sum(axis=1)
    sure |= _GRID_LOSS * peak > _CLOSE_SECOND  # The grid's error outweighs the noise.
    for candidate in range(search.candidates):
        close = ranking[rows, last] > peak - _CLOSE_SECOND - _GRID_LOSS * np.abs(peak)
        if len(own := np.flatnonzero(sure & close)):
            other = polished(own, last[own])
            wins = (other.score > fits.score[own]) | (candidate == 0)
            view[own[wins]], fits = last[own[wins]], with_rows(fits, own[wins], other.part(wins))
        ranking[templates.near[last]] = -np.inf
        last = ranking.argmax(axis=1)
    # Polishing made the winner the best fit, so the views round it are raised to the peak's score.
    near = (templates.nearer if search.whole_pose else templates.near)[view]
    raised = sure * np.minimum(peak - logs[rows, view], 50.0)
    inside = np.sum(mass * near, axis=1) * np.exp(raised) + 1e-30
    certainty = inside / (inside + np.sum(mass * ~near, axis=1))
    return replace(fits, marginal=np.maximum(peak - least, fits.score) + occam, certainty=certainty)


def _drawn(
    logs: np.ndarray, temperature: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(count,) flat indices into the other axes, drawn by their likelihoods, and (count,) the sums
    of those, relative to the best.
    """
    logs = logs.reshape(len(logs), -1)
    logs = logs - logs.max(axis=1, keepdims=True)
    # Nearly all are too unlikely to be drawn.
    likely = np.flatnonzero(logs > -_NEGLIGIBLE * temperature)
    sums = np.cumsum(np.exp(logs.ravel()[likely] / temperature), dtype=float)
    ends = np.searchsorted(likely, logs.shape[1] * np.arange(1, len(logs) + 1)) - 1
    totals = np.diff(sums[ends], prepend=0)
    drawn = np.searchsorted(sums, sums[ends] - rng.random(len(logs)) * totals)
    return likely[drawn] % logs.shape[1], totals


def _turned_matches(coefficients: np.ndarray, templates: Templates, view: np.ndarray) -> np.ndarray:
    """(count, shifts, angles) matches of (count, shifts, components) with one view for each."""
    frequencies, views = templates.basis.frequencies, len(templates.poses)
    angles = np.linspace(0, 2 * np.pi, angle_count(int(frequencies[-1])), endpoint=False)
    own = templates.coefficients[view % views]
    own = np.where(view[:, None] >= views, own.conj(), own)
    turns = np.exp(-1j * angles[:, None] * frequencies).astype(np.complex64)
    products = (coefficients * own[:, None].conj()).view(np.float32)
    cross = products.reshape(-1, products.shape[-1]) @ turns.view(np.float32).T
    return cross.reshape(*products.shape[:2], -1)


@movable("in_plane")
def best_offsets(
    particles: np.ndarray, views: np.ndarray, frequencies: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's best match and shift, for every view and then every mirrored view.

    `penalty` is (count, shifts), `particles` has a row for each of those, and both results are
    (count, 2 * views).
    """
    # Views that fill whole lanes spare the matches a copy.
    count, padded = len(views), np.resize(views, (-(-len(views) // WIDTH) * WIDTH, views.shape[1]))
    cross = match_all(particles, padded, frequencies).reshape(2, *penalty.shape, -1)
    best = np.full((len(penalty), 2, len(padded)), -np.inf, np.float32)
    which = np.zeros(best.shape, np.int32)
    _best_offsets(cross, penalty, best, which)
    return best[..., :count].reshape(len(best), -1), which[..., :count].reshape(len(best), -1)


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
