"""The figures that the verdict and the findings rest on."""

from dataclasses import replace

import numpy as np
from scipy import fft

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.graph.transport import edge_products
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.steerable import fourier_bessel
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.maps.masks import ball_mask, piece_radius
from napari_graphwire.poses.engine import expectation, matcher_for, other_halves
from napari_graphwire.poses.expectation import Reach
from napari_graphwire.poses.model import Model, likely_particles
from napari_graphwire.poses.pose_graph import NEAR_DEG, pose_neighbors
from napari_graphwire.poses.refinement import matching_round
from napari_graphwire.poses.residuals import seen_and_predicted
from napari_graphwire.poses.verdict import SHARP_AGREEMENT

_CYCLES = 20  # across the particle; finer detail is not checked
_PROBES, _VIEW_PROBES = 1500, 4000  # particles for `pose_agreement`, and for `consistency`
_PROBE_BLOCK, _PRECISION = 300, 0.01  # fewer probes do, once their standard error is so small
_SHAPE_CYCLES = (2.5, 12)  # the band in which views differ by more than their outline
_LIKE_VIEWS, _CAP_DEG = 24, 12.0  # each particle is compared with so many, within this angle
_COVERED = 0.1  # a direction is covered if it has this share of an even spread
_MOST_DENSITY = 3  # a crowded view is thinned to so many times an even spread
_WIDER_SHIFTS = 1.5  # a probe looks this much further than refinement, so it can end elsewhere


def gather_evidence(model: Model, maps: HalfMaps | None = None) -> Evidence:
    """`maps` default to the particles' own."""
    maps = maps or model.half_maps(model.problem.shell_of(_CYCLES))
    likely, density = likely_particles(model), _view_density(model)
    evidence = _on_other_half(model, likely[:_PROBES], maps)
    # A neighbour lies anywhere round the particle, so it never gives sharp poses.
    is_in_doubt = evidence.pose_agreement < SHARP_AGREEMENT
    if is_in_doubt and (radius := piece_radius(maps.rough(), maps.radius_fraction)):
        evidence |= Evidence(piece_radius=radius)
    return evidence | Evidence(
        consistency=_consistency(model.part(np.sort(likely[:_VIEW_PROBES])), maps),
        skewness=_skewness(maps),
        particles_used=float(model.problem.usable.sum()),
        view_coverage=view_coverage(model),
        view_crowding=float(np.sort(density)[-len(density) // 10 :].sum() / density.sum()),
    )


def view_coverage(model: Model) -> float:
    """The share of all directions that the views reach."""
    return float(np.mean(_view_density(model) > _COVERED))


def even_views(model: Model) -> np.ndarray:
    """(count,) bool: all boxes of the rare views, and a random few of the crowded ones."""
    nearest = np.abs(model.fits.poses[:, 2] @ _directions().T).argmax(axis=1)
    chance = _MOST_DENSITY / _view_density(model)[nearest]
    return np.random.default_rng(0).random(len(chance)) < chance


def picking_figures(model: Model) -> Evidence:
    """The share of boxes with a particle, and its root mean square distance from the pick."""
    away = np.linalg.norm(model.fits.shifts - model.problem.centres, axis=1)
    return Evidence(
        particle_share=float(model.inlier.sum() / model.problem.usable.sum()),
        off_centre=float(np.sqrt(np.average(away**2, weights=model.weight))),
    )


def _on_other_half(model: Model, rows: np.ndarray, maps: HalfMaps) -> Evidence:
    """The share of poses that are found again there, each by its certainty, and a shell's fit."""
    plan = matching_round(model, maps.shell, Reach.LOCAL)
    offsets = _WIDER_SHIFTS * plan.search.offsets
    plan = replace(plan, search=replace(plan.search, offsets=offsets))
    matcher, found = matcher_for(model, other_halves(maps), plan), np.empty(0)
    for block in blocks(len(rows), _PROBE_BLOCK):
        probe = model.part(np.sort(rows[block]))
        again = expectation(probe, matcher, plan).fits
        same = pose_errors_deg(again.poses, probe.fits.poses, probe.problem.group) < NEAR_DEG
        found = np.append(found, same * again.certainty)
        if found.std() < _PRECISION * np.sqrt(len(found)):
            break
    evidence = Evidence(pose_agreement=float(found.mean()))
    signal = Evidence(shell_signal=float(again.marginal.mean()))
    return evidence | signal if model.problem.polyhedral else evidence


def _consistency(model: Model, maps: HalfMaps) -> float:
    """Of what particles with the same view have in common, the share that the map accounts for.

    Views that do not belong to one map contradict each other where their Fourier planes cross, so
    each keeps some signal of its own. Noise, junk and neighbours differ from box to box, and drop
    out. Only pairs from different halves count, each particle against its own half map.
    """
    shell = min(maps.shell, model.problem.shell_of(_SHAPE_CYCLES[1]))
    problem, fits = model.problem.part(shell=shell), model.fits
    ball = ball_mask(maps.box, problem.radius_fraction)
    grids = [volume_to_grid(volume * ball, shell) for volume in maps.plain]
    basis = fourier_bessel(round(problem.radius_fraction, 2), shell)
    spectra = seen_and_predicted(problem.observed, fits, problem.half, grids)
    telling = (basis.frequencies > 0) & (
        2 * problem.radius_fraction * basis.shells > _SHAPE_CYCLES[0]
    )
    seen, predicted = (np.ascontiguousarray(basis.expand(side)[:, telling]) for side in spectra)
    predicted *= fits.contrast[:, None].astype(np.float32)
    gain = np.vdot(predicted, seen).real / (np.vdot(predicted, predicted).real + 1e-30)

    graph = pose_neighbors(fits.poses, np.arange(len(fits)), problem.group, _LIKE_VIEWS, _CAP_DEG)
    pairs = graph.select(problem.half[graph.source] != problem.half[graph.target])
    if not pairs.edge_count:
        return 0.0
    common, left = (
        edge_products(pairs, signals, signals, basis.frequencies[telling])[:, 0]
        for signals in (seen, (seen - gain * predicted).astype(np.complex64))
    )
    return float(np.clip(1 - left.sum() / max(common.sum(), 1e-30), 0, 1))


def _skewness(maps: HalfMaps) -> float:
    """Of the map's densities inside the particle, with its spectrum flattened.

    Molecules have peaks of density and no troughs. A wrong map has as many of either.
    """
    shells = np.rint(fft.ifftshift(centre_distance(maps.box, 3))).astype(int)
    spectrum = fft.fftn(sum(maps.plain) * ball_mask(maps.box, maps.radius_fraction))
    power = np.bincount(shells.ravel(), np.abs(spectrum).ravel() ** 2) / np.bincount(shells.ravel())
    trusted = np.zeros(len(power))
    trusted[: maps.shell + 1] = np.clip(maps.fsc[: maps.shell + 1], 0, 1)
    trusted[: round(_SHAPE_CYCLES[0] / (2 * maps.radius_fraction)) + 1] = 0
    flat = fft.ifftn(spectrum * (trusted / np.sqrt(power + 1e-30))[shells]).real
    inside = flat[centre_distance(maps.box, 3) < maps.radius_fraction * maps.box]
    away = inside - inside.mean()
    return float(np.mean(away**3) / np.mean(away**2) ** 1.5) if away.any() else 0.0


def _directions() -> np.ndarray:
    return spread_directions(400)[:200].astype(np.float32)


def _view_density(model: Model) -> np.ndarray:
    """The weight of the particles near each of 200 directions; 1 is an even share."""
    poses, weight, group = model.fits.poses, model.weight, model.problem.group
    rows = np.random.default_rng(0).permutation(len(poses))[:5000]
    probes = _directions()
    cap = np.cos(np.radians(_CAP_DEG))
    near = np.sum([weight[rows] @ (np.abs(poses[rows, 2] @ g @ probes.T) > cap) for g in group], 0)
    return near / ((1 - cap) * len(group) * weight[rows].sum() + 1e-30) + 1e-30
