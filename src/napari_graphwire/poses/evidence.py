"""The figures that the verdict and the findings rest on."""

from dataclasses import replace

import numpy as np
from scipy import fft

from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.graph.transport import edge_products
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.steerable import fourier_bessel
from napari_graphwire.maps.halves import HalfMaps
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.poses.fits import Fits
from napari_graphwire.poses.matching import match_halves, shift_offsets
from napari_graphwire.poses.pose_graph import NEAR_DEG, pose_neighbors
from napari_graphwire.poses.problem import Problem
from napari_graphwire.poses.refinement import Refined
from napari_graphwire.poses.residuals import seen_and_predicted
from napari_graphwire.poses.search import Search

_CYCLES = 20  # across the particle; finer detail is not checked
_PROBES, _VIEW_PROBES = 1500, 4000  # particles for `pose_agreement`, and for `consistency`
_SHAPE_CYCLES = (2.5, 12)  # the band in which views differ by more than their outline
_LIKE_VIEWS, _CAP_DEG = 24, 12.0  # each particle is compared with so many, within this angle
_COVERED = 0.1  # a direction is covered if it has this share of an even spread
_WIDER_SHIFTS = 1.5  # a probe looks this much further than refinement, so it can end elsewhere


def gather_evidence(
    problem: Problem, found: Refined, maps: HalfMaps | None = None
) -> dict[str, float]:
    """Figures by name; docs/reliability.md explains each. `maps` default to the particles' own."""
    problem = replace(problem, radius_fraction=found.radius_fraction)
    shell = problem.shell_of(_CYCLES)
    maps = maps or problem.half_maps(found.fits, found.weight, shell)
    genuine = found.genuine
    likely = np.flatnonzero(genuine >= min(0.5, np.quantile(genuine[genuine > 0], 0.5)))
    likely = np.random.default_rng(0).permutation(likely)
    density = _view_density(found.fits.poses, found.weight, problem.group)
    return {
        "pose_agreement": _pose_agreement(problem, found, np.sort(likely[:_PROBES]), maps),
        "consistency": _consistency(problem, found, np.sort(likely[:_VIEW_PROBES]), maps),
        "skewness": _skewness(maps),
        "view_coverage": view_coverage(found, problem.group),
        "view_crowding": float(np.sort(density)[-len(density) // 10 :].sum() / density.sum()),
    }


def view_coverage(found: Refined, group: np.ndarray) -> float:
    """The share of all directions that the views reach."""
    return float(np.mean(_view_density(found.fits.poses, found.weight, group) > _COVERED))


def picking_figures(problem: Problem, found: Refined) -> dict[str, float]:
    """The share of boxes that hold a particle, and the root mean square distance from pick to
    particle as a fraction of the box.
    """
    away = np.linalg.norm(found.fits.shifts - problem.centres, axis=1)
    return {
        "particle_share": float(found.genuine.sum() / problem.usable.sum()),
        "off_centre": float(np.sqrt(np.average(away**2, weights=found.weight))),
    }


def matched_across(problem: Problem, found: Refined, rows: np.ndarray, maps: HalfMaps) -> Fits:
    """Some particles, matched afresh against the half map that has not seen them."""
    probe, claimed = problem.part(rows, maps.shell), found.fits.part(rows)
    others = maps.references(joined_shell=0)[::-1]
    offsets = _WIDER_SHIFTS * shift_offsets(found.priors, problem)
    search, every = Search(offsets, found.priors, candidates=3, steps=2), np.ones(len(rows), bool)
    return match_halves(probe, maps.shell, others, claimed, every, ~every, search)


def _pose_agreement(problem: Problem, found: Refined, rows: np.ndarray, maps: HalfMaps) -> float:
    """The share of poses that `matched_across` finds again, each weighted by its certainty."""
    again = matched_across(problem, found, rows, maps)
    same = pose_errors_deg(again.poses, found.fits.poses[rows], problem.group) < NEAR_DEG
    return float(np.mean(same * again.certainty))


def _consistency(problem: Problem, found: Refined, rows: np.ndarray, maps: HalfMaps) -> float:
    """Of what particles with the same view have in common, the share that the map accounts for.

    Views that do not belong to one map contradict each other where their Fourier planes cross, so
    each keeps some signal of its own. Noise, junk and neighbours differ from box to box, and drop
    out. Only pairs from different halves count, each particle against its own half map.
    """
    shell = min(maps.shell, problem.shell_of(_SHAPE_CYCLES[1]))
    probe, fits = problem.part(rows, shell), found.fits.part(rows)
    ball = ball_mask(maps.box, problem.radius_fraction)
    grids = [volume_to_grid(volume * ball, shell) for volume in maps.plain]
    basis = fourier_bessel(round(problem.radius_fraction, 2), shell)
    spectra = seen_and_predicted(probe.observed, fits, probe.half, grids)
    telling = (basis.frequencies > 0) & (
        2 * problem.radius_fraction * basis.shells > _SHAPE_CYCLES[0]
    )
    seen, predicted = (np.ascontiguousarray(basis.expand(side)[:, telling]) for side in spectra)
    gain = np.vdot(predicted, seen).real / (np.vdot(predicted, predicted).real + 1e-30)

    graph = pose_neighbors(fits.poses, np.arange(len(rows)), problem.group, _LIKE_VIEWS, _CAP_DEG)
    pairs = graph.select(probe.half[graph.source] != probe.half[graph.target])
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


def _view_density(poses: np.ndarray, weight: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The weight of the particles near each of 200 directions; 1 is an even share."""
    rows = np.random.default_rng(0).permutation(len(poses))[:5000]
    probes = spread_directions(400)[:200].astype(np.float32)
    cap = np.cos(np.radians(_CAP_DEG))
    near = np.sum([weight[rows] @ (np.abs(poses[rows, 2] @ g @ probes.T) > cap) for g in group], 0)
    return near / ((1 - cap) * len(group) * weight[rows].sum() + 1e-30) + 1e-30
