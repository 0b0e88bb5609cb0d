import numpy as np
import pytest
from scipy.special import logsumexp

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.images.slices import take_slices
from napari_graphwire.poses.fits import Priors
from napari_graphwire.poses.matching import Search, make_templates, match_views

C1 = symmetry_group("C1")


def matched(observed, volume, views, search):
    grid, zeros = volume_to_grid(volume, observed.shell), np.zeros((len(observed), 2))
    templates = make_templates(grid, observed, 0.42, "C1", views)
    return match_views(observed, zeros, zeros, grid, templates, search, np.random.default_rng(0))


def test_polishing_beats_the_grid_and_finds_the_shifts(posed):
    observed, true, volume = posed(3, 0.01)
    coarse, fine = (
        matched(
            observed.part(slice(200)), volume, 200, Search(NO_OFFSETS, Priors(0.015, 0.15), 3, n)
        )
        for n in (0, 4)
    )
    assert np.median(pose_errors_deg(coarse.poses, true.poses[:200], C1)) > 3
    assert np.median(pose_errors_deg(fine.poses, true.poses[:200], C1)) < 1.5
    assert np.median(np.abs(fine.shifts - true.shifts[:200])) < 0.002


@pytest.fixture(scope="module")
def faint(posed):
    observed, true, _ = posed(0.04, 0)
    return observed, true, posed(60, 0)[2] * np.sqrt(0.04 / 60)


def test_certainty_is_about_the_share_of_right_poses(faint):
    observed, true, clean = faint
    fits = matched(observed, clean, 500, Search(NO_OFFSETS, Priors(0.002, 0.1), 3, 2))
    right = np.mean(pose_errors_deg(fits.poses, true.poses, C1) < 15)
    assert 0.2 < right < 0.95
    assert abs(fits.certainty.mean() - right) < 0.1


def test_the_marginal_likelihood_is_the_mean_over_all_poses(faint):
    observed, _, clean = faint
    part, priors = observed.part(slice(200), 8), Priors(0.002, 0.1)
    found = matched(part, clean, 500, Search(NO_OFFSETS, priors, candidates=0)).marginal
    slices = take_slices(
        volume_to_grid(clean, 8), random_poses(40_000, np.random.default_rng(1)), 8
    )
    cross = ((part.spectra * part.transfer) @ slices.conj().T).real
    logs = priors.scored(cross, part.transfer**2 @ (np.abs(slices) ** 2).T)[1]
    exact = logsumexp(logs, axis=1) - np.log(len(slices))
    assert abs(np.mean(found - exact)) < 0.4 and np.corrcoef(found, exact)[0, 1] > 0.95
