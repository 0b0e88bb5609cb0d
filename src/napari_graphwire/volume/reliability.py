"""Whether to believe a run. A confident wrong map is the worst outcome, so all checks must pass."""

from dataclasses import replace

import numpy as np

from napari_graphwire.geometry import spread_directions
from napari_graphwire.images.components import principal_components
from napari_graphwire.images.fourier import shift_phases
from napari_graphwire.images.slices import take_slices, volume_to_grid
from napari_graphwire.symmetry import pose_errors_deg
from napari_graphwire.volume.fits import Fits, Priors
from napari_graphwire.volume.halves import HalfMaps, half_maps
from napari_graphwire.volume.neighbors import NEAR_DEG
from napari_graphwire.volume.problem import Problem, box_for
from napari_graphwire.volume.refinement import Refined, match_halves, shift_offsets
from napari_graphwire.volume.search import Search

MIN_AGREEMENT, MIN_EXPLAINED, MIN_COVERAGE, MIN_POSED = 0.72, 0.925, 0.7, 0.5
_NO_FIT = 0.2
_PROBES = 1500


def gather_evidence(
    problem: Problem, found: Refined, maps: HalfMaps | None = None
) -> dict[str, float]:
    """The figures that `verdict` judges, all from 0 to 1. `maps` default to the particles' own."""
    shell = min(problem.observed.shell, 2 * problem.start_shell)
    maps = maps or half_maps(problem, found.fits, found.weight, shell, box_for(shell))
    return _cross_check(problem, found.fits, found.genuine, maps, found.priors) | {
        "view_coverage": _view_coverage(found.fits.poses, found.weight, problem.group)
    }


def _cross_check(
    problem: Problem, fits: Fits, genuine: np.ndarray, maps: HalfMaps, priors: Priors
) -> dict[str, float]:
    """Match a sample of particles against the half map that has not seen them.

    Returns `pose_agreement`, the share that lands on the pose in `fits` weighted by how sure that
    match is, and `explained`, the share of the images' variation that those matches account for.
    """
    candidates = np.flatnonzero(genuine >= min(0.5, np.quantile(genuine[genuine > 0], 0.5)))
    rows = np.sort(np.random.default_rng(0).permutation(candidates)[:_PROBES])
    probe, claimed = problem.part(rows, maps.shell), fits.part(rows)
    others = maps.references(joined_shell=0)[::-1]
    search = Search(1.5 * shift_offsets(priors, problem)[:7], priors, candidates=3, steps=2)
    found = match_halves(probe, maps.shell, others, claimed, np.ones(len(rows), bool), search)
    same = pose_errors_deg(found.poses, claimed.poses, problem.group) < NEAR_DEG

    low = probe.observed.part(shell=problem.start_shell)
    model = np.empty_like(low.spectra)
    for half, volume in enumerate(others):
        grid = volume_to_grid(volume, low.shell)
        model[probe.half == half] = take_slices(grid, found.poses[probe.half == half], low.shell)
    model *= low.transfer * found.scale[:, None] * shift_phases(-found.shifts, low.shell)
    variation, left = (
        principal_components(replace(low, spectra=spectra), found.shifts, problem.radius)[1].sum()
        for spectra in (low.spectra, low.spectra - model)
    )
    return {
        "pose_agreement": float(np.mean(same * found.certainty)),
        "explained": float(np.clip(1 - left / variation, 0, 1)),
    }


def _view_coverage(poses: np.ndarray, weight: np.ndarray, group: np.ndarray) -> float:
    """The share of directions that get at least a tenth of an even share of the particles."""
    rows = np.random.default_rng(0).permutation(len(poses))[:5000]
    probes = spread_directions(400)[:200].astype(np.float32)
    cap = np.cos(np.radians(12))
    density = sum(weight[rows] @ (np.abs(poses[rows, 2] @ g @ probes.T) > cap) for g in group)
    return float(np.mean(density > 0.1 * (1 - cap) * len(group) * weight[rows].sum()))


def verdict(evidence: dict[str, float]) -> tuple[bool, str]:
    """Whether the run is reliable, and why, with what to try if it is not."""
    agreement, explained = evidence["pose_agreement"], evidence["explained"]
    share, faults = evidence.get("particle_share", 1.0), []
    if explained < _NO_FIT:
        faults.append(
            "No map was found that accounts for the images. They may be too noisy or too few, or "
            "not of one molecule."
        )
    elif agreement < MIN_AGREEMENT:
        faults.append(
            f"Only about {agreement:.0%} of the poses can be found again from the other half of "
            "the data. The images may be too noisy or too few, or the molecule may have a "
            "symmetry that was not given."
        )
    elif explained < MIN_EXPLAINED:
        faults.append(
            f"The map explains only {explained:.0%} of how the images differ. The symmetry may be "
            "wrong, the particles may be a mixture, or the search may have stuck: check the "
            "symmetry, exclude junk, or try another seed."
        )
    elif agreement * share < MIN_POSED:
        faults.append(
            f"The map fits only {share:.0%} of the boxes. If the rest are junk, export the "
            "trusted particles and run those."
        )
    elif evidence.get("starts_agreeing") == 1:
        faults.append(
            f"Only one of {evidence['starts_tried']:.0f} independent starts reached this map. "
            "See whether another seed gives it again."
        )
    if evidence["view_coverage"] < MIN_COVERAGE and explained >= _NO_FIT:
        faults.append(
            f"The views cover only {evidence['view_coverage']:.0%} of the directions, so the map "
            "may be stretched or bent. Add particles with other views."
        )
    if faults:
        return False, " ".join(faults)
    return True, (
        f"About {agreement:.0%} of the poses are found again from the other half of the data, "
        f"and the map explains {explained:.0%} of how the images differ."
    )


def search_may_have_stuck(evidence: dict[str, float]) -> bool:
    """Sharp poses on a map that fits badly, or views folded onto part of the sphere."""
    doubtful = evidence["explained"] < MIN_EXPLAINED or evidence["view_coverage"] < MIN_COVERAGE
    return doubtful and evidence["pose_agreement"] > 0.4 and evidence["explained"] > _NO_FIT
