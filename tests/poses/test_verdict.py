"""Each check of the verdict, on the fault that it is there for."""

import numpy as np
import pytest

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.geometry import random_poses
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.evidence import even_views, gather_evidence
from napari_graphwire.poses.verdict import ctf_fault, verdict


@pytest.fixture(scope="module")
def data(posed):
    return posed(1, 0)[:2]


@pytest.fixture(scope="module")
def judged(model_at):
    def judge(observed, poses):
        evidence = gather_evidence(model_at(observed, poses, np.zeros((len(poses), 2))))
        return evidence, *verdict(evidence)

    return judge


def test_true_poses_pass_every_check(data, judged):
    evidence, reliable, _ = judged(data[0], data[1].poses)
    assert reliable
    assert evidence["pose_agreement"] > 0.95 and evidence["consistency"] > 0.99


def test_random_poses_are_not_found_again(data, judged):
    evidence, reliable, reason = judged(data[0], random_poses(1000, np.random.default_rng(1)))
    assert not reliable and "agree on only" in reason
    assert evidence["pose_agreement"] < 0.1


def test_a_false_symmetry_leaves_what_like_views_have_in_common(data, refined_from):
    """Refinement sorts like images into one view, and the symmetric map cannot show them all."""
    evidence = gather_evidence(refined_from(data[0].part(slice(500)), data[1].poses[:500], "C3"))
    reliable, reason = verdict(evidence)
    assert not reliable and "explains only" in reason


def test_an_inverted_map_has_troughs_for_peaks(data, judged):
    observed, true = data
    evidence, reliable, reason = judged(
        Observations(-observed.spectra, observed.transfer, observed.shell), true.poses
    )
    assert not reliable and "negative density" in reason
    assert evidence["skewness"] == pytest.approx(-judged(observed, true.poses)[0]["skewness"])


def test_views_from_one_cone_cover_too_little(data, judged):
    rows = np.flatnonzero(np.abs(data[1].poses[:, 2, 2]) > 0.8)
    evidence, reliable, reason = judged(data[0].part(rows), data[1].poses[rows])
    assert not reliable and "cover only" in reason
    assert 0.2 < evidence["view_coverage"] < 0.35


def test_a_map_that_its_point_group_beats_passes_only_with_sharp_poses(data, judged):
    beaten = judged(data[0], data[1].poses)[0] | Evidence(symmetry_gain=6.0)
    reliable, reason = verdict(beaten | Evidence(pose_agreement=0.6))
    assert verdict(beaten)[0] and not reliable and "point group" in reason


def test_a_shell_that_fits_its_boxes_as_it_would_fit_noise_fails(data, judged, model_at):
    good = judged(data[0], data[1].poses)[0]
    faint = Observations(data[0].spectra / 50, data[0].transfer / 50, data[0].shell)
    shell = gather_evidence(model_at(faint, data[1].poses, np.zeros((1000, 2)), "O"))
    reliable, reason = verdict(good | Evidence(shell_signal=shell["shell_signal"]))
    assert "shell_signal" not in good and not reliable and "picked noise" in reason


def test_a_symmetry_that_was_sought_is_no_suspect(data, judged):
    evidence = judged(data[0], data[1].poses)[0] | Evidence(pose_agreement=0.1)
    assert "symmetry" in verdict(evidence)[1] and "symmetry" not in verdict(evidence, True)[1]


def test_a_trend_that_chance_explains_does_not_fault_the_ctf():
    rings = {"stated_defocus": 18e3, "stated_rings": 0.0, "best_rings": 0.5}
    rings |= {"stated_trend": 0.0, "best_trend": 0.6, "trend_defocus": 23e3}
    clear, chance = (Evidence(**rings, trend_error=error) for error in (0.05, 0.2))
    assert ctf_fault(clear) and not ctf_fault(chance)


def test_missing_or_non_finite_evidence_is_never_reliable(data, judged):
    good = dict(judged(data[0], data[1].poses)[0])
    needed = sorted(good.keys() - {"view_crowding"})
    good |= {"stated_defocus": 2e4, "reading_flip": -5.0, "subgroup_C2": -5.0}
    assert verdict(Evidence.of(good))[0] and not verdict(Evidence())[0]
    rng = np.random.default_rng(0)
    for _ in range(300):
        names = rng.choice(list(good), rng.integers(1, 4), replace=False)
        broken = good | {name: rng.choice([np.nan, np.inf, -np.inf]) for name in names}
        reliable, reason = verdict(Evidence.of(broken))
        assert not reliable and all(name in reason for name in names)
    for name in needed:
        assert not verdict(Evidence.of({key: good[key] for key in good.keys() - {name}}))[0]


def test_thinning_keeps_the_rare_views_and_few_of_the_dominant_one(data, model_at):
    poses = data[1].poses.copy()
    poses[200:] = poses[0]
    kept = even_views(model_at(data[0], poses, np.zeros((1000, 2))))
    assert kept[:200].mean() > 0.9 and 0.03 < kept[200:].mean() < 0.15


def test_the_search_knows_how_few_its_particles_are(data, judged):
    """Else it would stop at a map that the run's verdict then refuses."""
    evidence = judged(data[0].part(slice(150)), data[1].poses[:150])[0]
    assert evidence.particles_used == 150
    assert "so few particles" in verdict(evidence | Evidence(pose_agreement=0.7))[1]


def test_few_particles_need_more_of_their_poses_found_again():
    faint = Evidence(pose_agreement=0.55, consistency=1.0, skewness=0.8, view_coverage=0.8)
    few = faint | Evidence(particles_used=100.0)
    assert verdict(faint | Evidence(particles_used=200.0))[0]
    assert verdict(few | Evidence(pose_agreement=0.9))[0]
    assert not verdict(few)[0] and "so few particles" in verdict(few)[1]


def test_a_map_in_pieces_needs_sharp_poses(data, judged):
    pieces = judged(data[0], data[1].poses)[0] | Evidence(piece_radius=0.15)
    reliable, reason = verdict(pieces | Evidence(pose_agreement=0.8))
    assert verdict(pieces)[0] and not reliable and "neighbour" in reason
