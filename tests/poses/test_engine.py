"""The round, and the score."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_graphwire as gw
from napari_graphwire.core.geometry import other_hand, random_poses
from napari_graphwire.core.progress import silent
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.images.observations import observe
from napari_graphwire.poses import race
from napari_graphwire.poses.ab_initio import batch_round
from napari_graphwire.poses.engine import run_round
from napari_graphwire.poses.expectation import Reach
from napari_graphwire.poses.proposals import in_one_hand, on_other_axes, under_group
from napari_graphwire.poses.refinement import matching_round
from napari_graphwire.poses.score import beats, held_out_rows, held_out_score, is_preferred
from napari_graphwire.simulate.phantoms import phantom


@pytest.fixture(scope="module")
def true_model(model_at):
    """Particles of some maps at their true poses, and their table."""

    def make(volumes, symmetry="C1", count=800, snr=0.3):
        particles = gw.simulate_particles(volumes, gw.SimulationSettings(count=count, snr=snr))
        observed = observe(particles.images, np.full(16, 32.0**2), None, None)
        return model_at(observed, particles.poses, np.zeros((count, 2)), symmetry), particles.table

    return make


def with_poses(model, poses):
    return replace(model, fits=replace(model.fits, poses=poses.astype(np.float32)))


def score(*classes):
    return held_out_score(classes, held_out_rows(classes[0].problem.usable), 12)


@pytest.mark.parametrize("schedule", ["ab initio", "refinement", "polish"])
def test_a_round_raises_the_likelihood_of_particles_that_it_has_not_seen(
    true_model, molecule, schedule
):
    model, rng = true_model(molecule)[0], np.random.default_rng(0)
    turns = Rotation.from_rotvec(rng.normal(0, 0.2, (800, 3))).as_matrix()
    rough = with_poses(model, turns @ model.fits.poses)
    rough.weight[held_out_rows(rough.problem.usable)] = 0
    seen = replace(rough, problem=replace(rough.problem, usable=rough.weight > 0))
    plan = {
        "ab initio": batch_round(seen, 10, rng, batch=6),
        "refinement": matching_round(rough, 12, Reach.LOCAL),
        "polish": matching_round(rough, 12, Reach.POLISH),
    }[schedule]
    assert beats(score(*run_round([rough], plan)), score(rough))


def test_a_round_leaves_the_fits_outside_its_batch(true_model, molecule):
    model = true_model(molecule)[0]
    lost = with_poses(
        model, np.r_[random_poses(50, np.random.default_rng(0)), model.fits.poses[50:]]
    )
    plan = replace(matching_round(lost, 12, Reach.GLOBAL), batch=np.arange(25))
    (found,) = run_round([lost], plan)
    errors = pose_errors_deg(found.fits.poses, model.fits.poses, model.problem.group)
    assert np.mean(errors[:25] < 15) > 0.9
    assert np.array_equal(found.fits.poses[25:], lost.fits.poses[25:])


def test_the_score_prefers_the_true_map_to_one_that_was_fitted_from_nothing(true_model, molecule):
    true = true_model(molecule)[0]
    wrong = with_poses(true, random_poses(800, np.random.default_rng(1)))
    for _ in range(2):
        (wrong,) = run_round([wrong], matching_round(wrong, 12, Reach.LOCAL))
    assert is_preferred(true, wrong) and not is_preferred(wrong, true)


def test_the_score_takes_the_true_group_over_its_subgroups_and_over_larger_ones(true_model):
    true = true_model(phantom(4, "round", 32, "C4"), "C4")[0]
    for smaller in ("C1", "C2"):
        assert is_preferred(true, under_group(true, smaller))
    for larger in ("D4", "C8"):
        assert not is_preferred(under_group(true, larger), true)


@pytest.mark.parametrize("states", [1, 2])
def test_the_score_prefers_the_true_number_of_classes(true_model, molecule, states):
    volumes = [molecule, molecule * (np.arange(32) < 19) if states == 2 else molecule]
    model, table = true_model(volumes, count=1200)
    label = table["graphwireTrueClass"].to_numpy()
    two = [replace(model, weight=1.0 * (label == number)) for number in (1, 2)]
    thirds = [
        replace(two[0], weight=two[0].weight * (np.arange(1200) % 4 // 2 == k)) for k in (0, 1)
    ]
    assert beats(score(*two), score(model)) == (states == 2)
    assert not beats(score(*thirds, two[1]), score(*two))


def test_near_symmetries_are_proposed_as_other_axes(true_model):
    def half_turn(volume, axes):
        return np.roll(np.flip(volume, axes), 1, axes)

    true = ndimage.gaussian_filter(phantom(5, "round", 32, "C2"), 1)
    assert on_other_axes(true_model(true, "C2", snr=10)[0]) == []
    turned = on_other_axes(true_model(true + 0.8 * half_turn(true, (0, 1)), "C2", snr=10)[0])
    assert len(turned) == 2
    for model in turned:
        volume = replace(model, problem=replace(model.problem, symmetry="C1")).half_maps(8).rough()
        assert 0.9 < np.corrcoef(volume.ravel(), half_turn(volume, (1, 2)).ravel())[0, 1] < 0.999


@pytest.mark.parametrize("mirrored", ["one half", "a third of each"])
def test_particles_of_both_hands_are_brought_into_one(true_model, mirrored):
    true = true_model(phantom(4, "round", 32, "O"), "O", snr=20)[0]  # Its hand is faint.
    poses, rows = true.fits.poses, np.arange(800)[:, None, None]
    wrong = rows % 2 == 1 if mirrored == "one half" else rows % 3 == 0
    mixed = with_poses(true, np.where(wrong, other_hand(poses), poses))
    mended = in_one_hand(mixed)
    assert np.mean(pose_errors_deg(mended.fits.poses, poses, symmetry_group("O")) < 15) > 0.95
    assert is_preferred(mended, mixed)


@pytest.mark.parametrize(("early_loss", "wins"), [(2, True), (6, False)])
def test_a_race_keeps_a_tie_to_its_end_and_drops_a_clear_loss(
    true_model, molecule, monkeypatch, early_loss, wins
):
    """The second proposal trails by `early_loss` standard errors, and leads once it has settled."""
    model = true_model(molecule, count=400)[0]
    first, second = (replace(model, shared_shell=tag) for tag in (1, 2))
    noise = np.tile([1.0, -1.0], 50)

    def scripted_score(classes, *_):
        (own,) = classes
        is_settled = own.rounds > race._DOMAINS.rounds + race._DETAIL.rounds
        return (own.shared_shell - 1) * (noise + (1 if is_settled else -early_loss / 10))

    monkeypatch.setattr(race, "held_out_score", scripted_score)
    monkeypatch.setattr(race, "run_round", lambda own, _: [replace(*own, rounds=own[0].rounds + 1)])
    winner = race.Race(model.problem, 0).winner([first, second], silent)
    assert (winner.shared_shell == 2) == wins
