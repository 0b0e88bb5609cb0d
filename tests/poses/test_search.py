import numpy as np

from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.poses.fits import Priors
from napari_graphwire.poses.search import Search, make_templates, search_poses

C1 = symmetry_group("C1")


def test_polishing_beats_the_grid_and_finds_the_shifts(posed):
    observed, true, volume = posed(3, 0.01)
    templates = make_templates(volume, observed, 0.42, "C1", 200)
    part, zeros = observed.part(slice(200)), np.zeros((200, 2))
    coarse, fine = (
        search_poses(part, zeros, zeros, templates, Search(zeros[:1], Priors(), 3, steps))
        for steps in (0, 4)
    )
    assert np.median(pose_errors_deg(coarse.poses, true.poses[:200], C1)) > 3
    assert np.median(pose_errors_deg(fine.poses, true.poses[:200], C1)) < 1.5
    assert np.median(np.abs(fine.shifts - true.shifts[:200])) < 0.002


def test_certainty_is_about_the_share_of_right_poses(posed):
    observed, true, _ = posed(0.04, 0)
    clean = posed(60, 0)[2] * np.sqrt(0.04 / 60)
    zeros = np.zeros((1000, 2))
    templates = make_templates(clean, observed, 0.42, "C1", 500)
    fits = search_poses(
        observed, zeros, zeros, templates, Search(zeros[:1], Priors(0.002, 0.1), 3, 2)
    )
    right = np.mean(pose_errors_deg(fits.poses, true.poses, C1) < 15)
    assert 0.2 < right < 0.95
    assert abs(fits.certainty.mean() - right) < 0.1
