"""Whether to believe a run. A confident wrong map is the worst outcome, so every check must pass."""

from dataclasses import replace

import numpy as np

from napari_graphwire.images.components import principal_components
from napari_graphwire.images.fourier import shift_phases
from napari_graphwire.images.slices import take_slices, volume_to_grid
from napari_graphwire.symmetry import pose_errors_deg
from napari_graphwire.volume.fits import Fits, Priors
from napari_graphwire.volume.halves import HalfMaps
from napari_graphwire.volume.neighbors import NEAR_DEG
from napari_graphwire.volume.problem import Problem
from napari_graphwire.volume.refinement import match_halves
from napari_graphwire.volume.search import Search

_PROBES = 1500


def cross_check(
    problem: Problem, fits: Fits, genuine: np.ndarray, maps: HalfMaps, priors: Priors
) -> dict[str, float]:
    """Match a sample of particles against the half map that has not seen them.

    Returns `pose_agreement`, the share that lands on the pose in `fits` weighted by how sure that
    match is, and `explained`, the share of the images' variation that those matches account for.
    """
    candidates = np.flatnonzero(genuine >= min(0.5, np.quantile(genuine, 0.9)))
    rows = np.sort(np.random.default_rng(0).permutation(candidates)[:_PROBES])
    probe, claimed = problem.part(rows, maps.shell), fits.part(rows)
    others = maps.references(problem.joined_shell)[::-1]
    search = Search(np.zeros((1, 2)), priors, candidates=3, steps=2)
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
        "same": float(np.mean(same)),
        "explained": float(np.clip(1 - left / variation, 0, 1)),
        "variation": float(variation),
    }


def verdict(evidence: dict[str, float]) -> tuple[bool, str]:
    if evidence["pose_agreement"] < 0.6:
        return False, "Too few poses can be found again from the other half of the data."
    return True, "Most poses are found again from the other half of the data."
