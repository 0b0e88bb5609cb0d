"""The search for poses and their polishing. Nothing leaves the device until a block is fitted."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.gpu.slicing import products_of
from napari_graphwire.gpu.spectra import arrays_of, expanded_at
from napari_graphwire.gpu.tensors import download, resident, upload
from napari_graphwire.gpu.turns import aligned, matches_of
from napari_graphwire.images.fourier import point_shells
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.fits import Fits, Priors
from napari_graphwire.poses.polish import BACK_OFF, LONGEST_STEP, TURN_STIFFNESS
from napari_graphwire.poses.search import GRID_LOSS, RIVAL_GAP, TURNS_PER_VIEW, Search, Templates


class _Fit(NamedTuple):
    """The fields of `Fits` that polishing sets."""

    poses: Tensor
    shifts: Tensor
    contrast: Tensor
    score: Tensor
    shift_variance: Tensor

    def unless(self, better: Tensor, other: "_Fit") -> "_Fit":
        """With the rows of `other` where it is (count,) `better`."""
        pairs = zip(other, self, strict=True)
        return _Fit(*(a.where(better.view(-1, *[1] * (a.ndim - 1)), b) for a, b in pairs))

    def downloaded(self) -> dict[str, np.ndarray]:
        return {name: download(values) for name, values in self._asdict().items()}


def polish(
    part: Observations,
    fits: Fits,
    centres: np.ndarray,
    grid: np.ndarray,
    priors: Priors,
    steps: int,
) -> Fits:
    poses, shifts, means = map(upload, (fits.poses, fits.shifts, centres))
    return replace(fits, **_polished(part, poses, shifts, means, grid, priors, steps).downloaded())


def _polished(
    part: Observations,
    poses: Tensor,
    shifts: Tensor,
    centres: Tensor,
    grid: np.ndarray,
    priors: Priors,
    steps: int,
) -> _Fit:
    arrays, zeros = arrays_of(part, part.shell), poses.new_zeros(len(poses))
    best, move = _Fit(poses, shifts, zeros + 1, zeros - math.inf, zeros), poses.new_zeros(1, 5)
    stiffness = poses.new_full((len(poses), 5), TURN_STIFFNESS)
    for _ in range(steps + 1):
        poses, shifts = _rotations(-move[:, :3]) @ best.poses, best.shifts + move[:, 3:]
        gram, away = products_of(*arrays, part.shell, poses, shifts, grid), shifts - centres
        contrast, score = priors.scored(gram[:, 5, 6], gram[:, 5, 5])
        score = score - priors.shift_penalty(away)
        stiffness[:, 3:] = priors.shift_stiffness(away)[:, None]
        slope = contrast[:, None] * (gram[:, :5, 6] - contrast[:, None] * gram[:, :5, 5])
        slope[:, 3:] -= stiffness[:, 3:] * away
        curvature = contrast[:, None, None] ** 2 * gram[:, :5, :5] + stiffness.diag_embed()
        inverse = torch.linalg.inv_ex(curvature).inverse  # `inv` would wait for the device
        proposal = (inverse @ slope[..., None])[..., 0]
        proposal /= (proposal / resident(LONGEST_STEP)).abs().amax(1, keepdim=True).clamp(min=1)
        better, variance = score > best.score, (inverse[:, 3, 3] + inverse[:, 4, 4]) / 4
        best = best.unless(better, _Fit(poses, shifts, contrast, score, variance))
        move = proposal.where(better[:, None], move / BACK_OFF)
    return best


def _rotations(vectors: Tensor) -> Tensor:
    """(n, 3, 3) from rotation vectors, by Rodrigues' formula."""
    (x, y, z), zero = vectors.unbind(1), torch.zeros_like(vectors[:, 0])
    cross = torch.stack([zero, -z, y, z, zero, -x, -y, x, zero], dim=1).view(-1, 3, 3)
    half = (vectors.norm(dim=1) / 2).clamp(min=1e-10)[:, None, None]
    ratio, unit = half.sin() / half, torch.eye(3, device=vectors.device)
    return unit + ratio * half.cos() * cross + ratio**2 / 2 * cross @ cross


def best_fits(
    part: Observations,
    shifts: np.ndarray,
    centres: np.ndarray,
    luck: np.ndarray,
    templates: Templates,
    search: Search,
) -> Fits:
    """Every particle's rival views are polished, also those that cannot win."""
    basis, priors, views = templates.basis, search.priors, len(templates.poses)
    start, means, offsets = map(upload, (shifts, centres, search.offsets))
    rows, tried = torch.arange(len(part), device=start.device), start[:, None] + offsets
    spectra, transfer = arrays_of(part, basis.shell)
    coefficients = expanded_at(basis, spectra * transfer, start, offsets)
    signals, nearby = resident(templates.coefficients), resident(templates.near)
    cross = matches_of(coefficients, signals, basis.frequencies, power=False)
    penalty = priors.shift_penalty(tried - means[:, None])
    penalty = penalty - penalty.amin(1, keepdim=True)
    found = (cross.unflatten(1, penalty.shape) - penalty[..., None] / 2).max(dim=2)
    best, offset = (values.transpose(0, 1).flatten(1) for values in found)
    contrast, logs = priors.scored(best, _energies(transfer, templates).repeat(1, 2))
    ranking = logs + upload(luck)

    def fit(view: Tensor) -> _Fit:
        chosen, mirrored = offset[rows, view], view >= views
        own = coefficients.unflatten(0, penalty.shape)[rows, chosen]
        angle = aligned(own, signals[view % views, None], mirrored[:, None], basis.frequencies)[1]
        poses = _in_plane(angle[:, 0], mirrored) @ resident(templates.poses)[view % views]
        moves, score = tried[rows, chosen], logs[rows, view]
        if search.steps:
            return _polished(part, poses, moves, means, templates.grid, priors, search.steps)
        return _Fit(poses, moves, contrast[rows, view], score, torch.zeros_like(score))

    view = last = ranking.argmax(dim=1)
    fits, peak = fit(view), logs.amax(dim=1)
    for _ in range(search.candidates - 1):
        ranking = ranking.masked_fill(nearby[last], -math.inf)
        last = ranking.argmax(dim=1)
        close, rival = ranking[rows, last] > peak - RIVAL_GAP - GRID_LOSS * peak.abs(), fit(last)
        wins = close & (rival.score > fits.score)
        view, fits = last.where(wins, view), fits.unless(wins, rival)
    near = nearby[view]
    if search.candidates > 1:
        logs = logs + near * (peak - logs[rows, view])[:, None]
    mass = (logs - logs.amax(dim=1, keepdim=True)).exp()
    total = mass.sum(dim=1)
    marginal = peak + (total / (2 * views * TURNS_PER_VIEW * len(offsets))).log()
    certainty = (mass * near).sum(dim=1) / total
    return Fits(**fits.downloaded(), marginal=download(marginal), certainty=download(certainty))


def _energies(transfer: Tensor, templates: Templates) -> Tensor:
    """(count or 1, views) of each projection under a particle's transfer, shell by shell."""
    shells = point_shells(templates.basis.shell)
    by_point = resident(templates.power)[:, upload(shells)] / upload(np.bincount(shells)[shells])
    return transfer**2 @ by_point.T


def _in_plane(angle: Tensor, mirrored: Tensor) -> Tensor:
    cos, sin, sign, zero = angle.cos(), angle.sin(), 1 - 2 * mirrored.float(), 0 * angle
    entries = [cos, -sin * sign, zero, sin, cos * sign, zero, zero, zero, sign]
    return torch.stack(entries, dim=1).view(-1, 3, 3)
