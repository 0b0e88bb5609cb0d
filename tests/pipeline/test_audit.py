"""Runs from the input's own poses. `refinement` describes what is wrong with those."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import starfile

import napari_graphwire as gw
from napari_graphwire.cli import main
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.io.mrc import read_volume
from napari_graphwire.maps.directional import cfar
from napari_graphwire.pipeline.findings import findings
from napari_graphwire.poses.audit import view_attractor
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.review.audit import compare_poses, least_supported
from napari_graphwire.simulate.phantoms import phantom

C1 = symmetry_group("C1")
DRAWN, RIGHT, EMPTY = slice(75), slice(75, -25), slice(-25, None)


def graphwire(*words):
    return main(list(map(str, words)))


def finding_on_poses(run):
    (found,) = (each for each in findings(run) if each.kind == "input_poses")
    return found


@pytest.fixture(scope="module")
def audited(audit_result):
    return gw.load_run(audit_result)


@pytest.fixture(scope="module")
def wrong(audited, refinement):
    """The rows whose given pose is far from the truth."""
    return np.flatnonzero(pose_errors_deg(audited.particles.poses, refinement[1], C1) > 25)


@pytest.fixture(scope="module")
def scattered():
    """A run on a subset of C3 particles without half sets, and their true poses.

    The first 90 came with a random pose, and the last 10 with three angles of zero.
    """
    settings = gw.SimulationSettings(count=600, snr=0.5, shift=0.02)
    true = gw.simulate_particles(phantom(seed=10, box=24, symmetry="C3"), settings, 6.0)
    poses = true.poses.copy()
    poses[:90], poses[-10:] = random_poses(90, np.random.default_rng(1)), np.eye(3)
    how = {"poses": "input", "symmetry": "C3", "subset": 300, "neighbors": 15}
    return gw.run_job(replace(true, poses=poses), **how), true.poses


def test_wrong_poses_and_empty_boxes_get_low_support(audited, wrong):
    support = audited.orientation.input_support
    assert audited.orientation.reliable and 0 <= support.min() <= support.max() <= 1
    assert np.mean(support[wrong] < 0.5) > 0.97 and np.mean(support[EMPTY] < 0.5) > 0.9
    assert np.mean(support[RIGHT] >= 0.5) > 0.97


def test_the_poses_are_corrected_in_the_inputs_frame_hand_and_centre(audited, refinement):
    errors = pose_errors_deg(audited.poses, refinement[1], C1)
    assert np.median(errors[RIGHT]) < 4 and np.mean(errors[DRAWN] < 15) > 0.95
    moves = np.linalg.norm(audited.origins - audited.particles.origins, axis=1)
    assert np.median(moves[RIGHT]) < 0.4


def test_the_inputs_half_sets_are_kept(audited):
    given = audited.particles.table["rlnRandomSubset"]
    assert np.array_equal(audited.orientation.half + 1, given)
    assert not [text for text in audited.warnings if "half sets" in text]


def test_a_view_attractor_is_reported(audited):
    evidence, found = audited.orientation.evidence, finding_on_poses(audited)
    doubtful = np.sum(audited.orientation.input_support < 0.5)
    assert found.text.startswith(f"{doubtful} of the input's 500 poses")
    assert "view attractor" in found.text and evidence["attractor_share"] > 0.8
    assert [evidence["attractor_rot"], evidence["attractor_tilt"]] == pytest.approx([40, 60], abs=5)


def test_errors_that_follow_a_preferred_view_are_no_attractor():
    rng = np.random.default_rng(0)
    views = random_poses(3000, rng)[:, 2] + [0, 0, 3] * (rng.random((3000, 1)) < 0.6)
    views /= np.linalg.norm(views, axis=1, keepdims=True)
    assert view_attractor(views[:500], views[500:], C1).share == 0


def test_the_walk_shows_wrong_poses_first_beside_a_better_view(audited):
    rows = least_supported(audited)
    assert sorted(rows) == list(range(500)) and (rows[:60] < 75).all()
    likeness = [
        np.corrcoef(compare_poses(audited, row).images.reshape(3, -1))[0] for row in rows[:5]
    ]
    assert all(ours > given for _, given, ours in likeness)


def test_a_subset_leaves_no_particle_unchecked_and_keeps_the_symmetry_axes(scattered):
    (run, true), group = scattered, symmetry_group("C3")
    others = np.setdiff1d(np.arange(590), run.subset)
    support = run.orientation.input_support[others]
    errors = pose_errors_deg(run.particles.poses, true, group)[others]
    assert len(run.subset) == 300 and np.isfinite(support).all()
    assert np.mean(support[errors > 25] < 0.5) > 0.95 and np.mean(support[errors < 1] > 0.5) > 0.95
    in_best_frame = np.median(register_poses(run.poses, true, group)[0])
    assert np.median(pose_errors_deg(run.poses, true, group)) < in_best_frame + 0.5


def test_scattered_errors_are_no_attractor(scattered):
    assert "do not gather in one view" in finding_on_poses(scattered[0]).text


def test_three_angles_of_zero_get_a_pose_and_no_support(scattered):
    run = scattered[0]
    assert np.isnan(run.orientation.input_support[-10:]).all() and np.isfinite(run.poses).all()
    assert "of the input's 590 poses" in finding_on_poses(run).text
    assert "came with no pose" in compare_poses(run, 599).text


def test_new_half_sets_are_told(scattered):
    assert [text for text in scattered[0].warnings if "new ones were drawn" in text]


def test_the_support_is_saved_and_loaded(scattered, tmp_path):
    run = scattered[0]
    gw.save_run(run, tmp_path)
    loaded = gw.load_run(tmp_path)
    np.testing.assert_array_equal(loaded.orientation.input_support, run.orientation.input_support)
    assert findings(loaded) == findings(run)


def test_a_table_without_angles_is_refused_before_any_work(audited):
    steps = []
    with pytest.raises(gw.GraphwireError, match="no angles from a 3D refinement"):
        particles = replace(audited.particles, poses=None)
        gw.run_job(particles, poses="input", on_step=lambda step, _: steps.append(step))
    assert not steps


def test_shuffled_angles_are_refused(audited):
    poses = np.random.default_rng(0).permutation(audited.particles.poses)
    run = replace(audited.without("orient"), particles=replace(audited.particles, poses=poses))
    with pytest.raises(gw.GraphwireError, match="angles fit no map under C1"):
        gw.run_step(run, "orient")


def test_the_folder_has_the_support_the_view_figures_and_local_resolution(audited, audit_result):
    support = audited.orientation.input_support
    table = starfile.read(audit_result / "particles.star")["particles"]
    np.testing.assert_allclose(table["graphwireInputSupport"], support, atol=1e-6)
    summary = json.loads((audit_result / "summary.json").read_text())
    assert summary["input_in_doubt"] == np.sum(support < 0.5)
    result = audited.reconstruction
    masked = (half * result.mask for half in result.half_maps)
    assert summary["cfar"] == pytest.approx(cfar(*masked, result.fsc), abs=0.01)
    assert 0.81 < summary["scf"] <= 1  # The corrected views are even.
    local, voxel_size = read_volume(audit_result / "local_resolution.mrc")
    inside = np.median(local[result.volume > 0.3 * result.volume.max()])
    assert voxel_size == 4 and inside == pytest.approx(summary["resolution_angstrom"], rel=0.25)


def test_export_gives_back_the_supported_rows(audited, audit_result, refinement, tmp_path):
    path = tmp_path / "supported.star"
    assert graphwire("export", audit_result, "-o", path, "--poses=input", "--min-support=.5") == 0
    written, given = (starfile.read(each)["particles"] for each in (path, refinement[0]))
    wanted = given[audited.orientation.input_support >= 0.5].reset_index(drop=True)
    assert written.pop("rlnImageName").str.endswith(f"@{refinement[0].with_suffix('.mrcs')}").all()
    pd.testing.assert_frame_equal(written, wanted.drop(columns="rlnImageName"), check_exact=True)


def test_support_needs_an_audit_and_a_level_from_0_to_1(audited):
    searched = replace(audited, orientation=replace(audited.orientation, input_support=None))
    with pytest.raises(gw.GraphwireError, match="--poses input"):
        gw.select_particles(searched, min_support=0.5)
    with pytest.raises(gw.GraphwireError, match="from 0 to 1"):
        gw.select_particles(audited, min_support=50)


def test_the_figures_command_writes_once(audit_result, tmp_path, capsys):
    words = "figures", audit_result, "-o", tmp_path / "talk", "--format", "svg"
    assert graphwire(*words) == 0
    names = {path.name for path in (tmp_path / "talk").iterdir()}
    assert names == {"classes_2d.svg", "fsc.svg", "views.svg", "map.svg", "map.gif"}
    assert graphwire(*words) != 0 and "exists" in capsys.readouterr().err
