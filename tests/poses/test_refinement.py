from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.poses import refinement
from napari_graphwire.poses.engine import run_schedule
from napari_graphwire.poses.expectation import Reach
from napari_graphwire.poses.refinement import matching_round
from napari_graphwire.poses.registration import register_poses


def test_rough_poses_and_unknown_shifts_converge_to_the_truth(posed, refined_from):
    observed, true, _ = posed(1, 0.02)
    rng = np.random.default_rng(0)
    rough = Rotation.from_rotvec(rng.normal(0, 0.2, (1000, 3))).as_matrix() @ true.poses
    rough[:200] = random_poses(200, rng)
    found = refined_from(observed, rough)
    errors = register_poses(found.fits.poses, true.poses, found.problem.group)[0]
    assert np.median(errors) < 4 and np.mean(errors < 15) > 0.97
    assert np.median(np.abs(found.fits.shifts - true.shifts)) < 0.005
    assert found.priors.shift == pytest.approx(0.02, rel=0.25)
    assert found.rounds < 10


def test_the_halves_stay_independent_where_there_is_only_noise(posed, refined_from):
    """Noise that is aligned to one map agrees with itself. Each half must have its own."""
    observed = posed(1e-9, 0)[0].part(slice(400))
    found = refined_from(observed, random_poses(400, np.random.default_rng(1)))
    maps = found.half_maps(observed.shell)
    finer = slice(found.shared_shell + 2, None)
    assert abs(maps.corrected_fsc(found.shared_shell)[finer].mean()) < 0.05

    plan = matching_round(found, observed.shell, Reach.LOCAL)
    shared = replace(plan, references=lambda maps: [sum(maps.plain)])
    (biased,) = run_schedule([found], (shared for _ in range(3)))
    assert biased.half_maps(observed.shell).fsc[finer].mean() > 0.143


@pytest.mark.parametrize(
    ("information", "trusted", "has_stalled"), [(0, 0, True), (5, 0, False), (0, 0.01, False)]
)
def test_unsure_poses_go_on_while_the_map_or_the_trusted_share_gains(
    information, trusted, has_stalled
):
    gains = [(40 + information * index, 0.15 + trusted * index) for index in range(8)]
    assert refinement._has_stalled(gains) == has_stalled and not refinement._has_stalled(gains[:5])
