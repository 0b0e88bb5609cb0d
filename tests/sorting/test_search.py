"""Whole searches, on each kind of input that the graph's start alone gets wrong."""

from dataclasses import replace

import numpy as np
import pytest

import napari_graphwire as gw
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.iterations import watching
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import centre_distance, recentre
from napari_graphwire.pipeline.steps.orient import pose_problem
from napari_graphwire.poses import starts
from napari_graphwire.poses.fits import placed
from napari_graphwire.poses.model import posed
from napari_graphwire.poses.refinement import refine
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.simulate.phantoms import phantom
from napari_graphwire.sorting import search


def oriented(particles, **settings):
    return gw.run_step(gw.Run(particles, gw.Settings(neighbors=15, **settings)), "orient")


def errors_deg(run, symmetry="C1"):
    return register_poses(run.poses, run.particles.poses, symmetry_group(symmetry))[0]


def shell(box, symmetry, radius=0.33, seed=0):
    """A smooth hollow shell. Only its small bumps tell one hand from the other."""
    rng, bumps = np.random.default_rng(seed), np.zeros((box,) * 3)
    places = rng.standard_normal((4, 3))
    lengths = rng.uniform(radius, radius + 0.05, (4, 1))
    places *= box * lengths / np.linalg.norm(places, axis=1, keepdims=True)
    grid = np.moveaxis(np.indices(bumps.shape)[::-1], 0, -1) - box // 2
    for place in (places @ symmetry_group(symmetry)).reshape(-1, 3):
        bumps += np.exp(-np.sum((grid - place) ** 2, axis=-1) / (2 * (0.02 * box) ** 2))
    wall = np.exp(-(((centre_distance(box, 3) / box - radius) / 0.04) ** 2))
    return (bumps + 0.5 * wall).astype("f")


@pytest.mark.slow
@pytest.mark.parametrize("symmetry", ["I", "auto"])
def test_a_smooth_icosahedral_shell_gets_one_hand(symmetry):
    settings = gw.SimulationSettings(count=500, snr=1.0, shift=0.01)
    run = oriented(gw.simulate_particles(shell(40, "I"), settings), symmetry=symmetry)
    assert run.symmetry == "I" and np.mean(errors_deg(run, "I") < 5) > 0.95
    assert run.orientation.reliable


@pytest.mark.slow
def test_picks_on_the_wall_of_a_shell():
    settings = gw.SimulationSettings(count=700, snr=0.3, ctf=True, crowding=2)
    particles = gw.simulate_particles(shell(48, "O", radius=0.22), settings, 4.0)
    turns = np.random.default_rng(0).uniform(0, 2 * np.pi, 700)
    moves = np.rint(8 * np.column_stack([np.cos(turns), np.sin(turns)])).astype(int)
    images = [np.roll(im, move, (0, 1)) for im, move in zip(particles.images, moves, strict=True)]
    run = oriented(replace(particles, images=np.array(images)), symmetry="O")
    assert run.orientation.reliable and np.mean(errors_deg(run, "O") < 15) > 0.9


@pytest.mark.slow
def test_picks_that_are_off_centre_and_three_quarters_junk(molecule):
    settings = gw.SimulationSettings(
        count=2400, snr=0.6, ctf=True, shift=0.06, crowding=2, junk=0.75, structured_junk=True
    )
    run = oriented(gw.simulate_particles(recentre(molecule, 40, 3), settings, 6.0))
    errors = errors_deg(run)
    assert run.orientation.reliable and np.mean(errors[np.isfinite(errors)] < 15) > 0.9
    assert np.mean(run.orientation.trust[np.isnan(errors)] >= 0.5) < 0.15


@pytest.mark.slow
def test_a_small_particle_in_a_wide_and_crowded_box_takes_in_no_neighbour():
    settings = gw.SimulationSettings(
        count=800, snr=0.4, ctf=True, shift=0.04, crowding=2, junk=0.25, structured_junk=True
    )
    volume = recentre(phantom(11, "round", 22), 40, 3)
    run = oriented(gw.simulate_particles(volume, settings, 5.0))
    errors = errors_deg(run)
    assert run.orientation.reliable and run.orientation.radius_px < 10
    assert np.mean(errors[np.isfinite(errors)] < 15) > 0.9


@pytest.mark.slow
def test_a_rings_symmetry_is_found_from_mostly_side_views():
    settings = gw.SimulationSettings(count=6000, snr=0.3, shift=0.01)
    every = gw.simulate_particles(phantom(4, "elongated", 32, "D7"), settings)
    rows = np.flatnonzero((np.abs(every.poses[:, 2, 2]) < 0.1) | (np.arange(6000) < 300))
    particles = gw.Particles(np.asarray(every.images)[rows], poses=every.poses[rows])
    run = oriented(particles, symmetry="auto")
    assert run.symmetry == "D7"
    # Side views of a ring are so alike that refinement from the true poses loses some too.
    problem = pose_problem(run)
    limit = refine(posed(problem, placed(particles.poses, problem.centres))).fits.poses
    allowed = np.mean(register_poses(limit, particles.poses, problem.group)[0] < 15)
    assert np.mean(errors_deg(run, "D7") < 15) > allowed - 0.03 > 0.7


@pytest.mark.slow
def test_trust_stays_calibrated_where_a_third_of_the_poses_cannot_be_told(molecule):
    run = oriented(gw.simulate_particles(molecule, gw.SimulationSettings(count=5000, snr=0.08)))
    right, trust = errors_deg(run) < 15, run.orientation.trust
    assert 0.35 < right.mean() < 0.8
    assert abs(trust.mean() - right.mean()) < 0.1 and np.mean(~right[trust >= 0.9]) < 0.1


def test_a_map_that_is_in_doubt_is_raced_and_stays_unless_it_is_beaten(monkeypatch):
    gather, winner, races = search.gather_evidence, starts.Race.winner, []
    settings = gw.SimulationSettings(count=400, snr=1.0)
    particles = gw.simulate_particles(phantom(5, "round", 32, "C2"), settings)
    monkeypatch.setattr(starts.Race, "winner", lambda *given: races.append(1) or winner(*given))

    def with_consistency(value):
        monkeypatch.setattr(
            search, "gather_evidence", lambda m: gather(m) | Evidence(consistency=value)
        )
        return oriented(particles, symmetry="C2")

    sure = with_consistency(1.0)
    assert sure.orientation.reliable and not races
    # Both maps are right, so which scores higher is down to their masks. The test decides.
    for count, is_beaten in enumerate((False, True), 1):
        monkeypatch.setattr(search, "is_preferred", lambda *_, answer=is_beaten: answer)
        doubted = with_consistency(0.975)
        assert doubted.orientation.reliable and len(races) == count
        assert np.array_equal(doubted.poses, sure.poses) != is_beaten


@pytest.mark.parametrize(("symmetry", "is_clear"), [("C1", True), ("D2", False)])
def test_the_graphs_starts_end_early_only_where_they_find_one_map(symmetry, is_clear):
    """Without its group, a symmetric molecule leaves each start a choice of equal poses."""
    volume = phantom(10, "round", 32, symmetry)
    particles = gw.simulate_particles(volume, gw.SimulationSettings(count=300, box=24, snr=1.0))
    rounds = []
    with watching(rounds.append):
        run = oriented(particles, symmetry="C1", refine=False)
    assert (run.orientation.evidence.starts_tried == 2) == is_clear
    if is_clear:
        assert len(rounds) < 20 and np.mean(errors_deg(run) < 15) > 0.95


def test_a_race_reports_rising_progress_and_can_be_cancelled(monkeypatch, molecule):
    particles = gw.simulate_particles(molecule, gw.SimulationSettings(count=300, box=20, snr=1))
    run, shares = gw.run_step(gw.Run(particles, gw.Settings(neighbors=10)), "rewire"), []
    monkeypatch.setattr(starts.Starts, "graph_is_convincing", lambda _: False)

    def progress(message, done):
        if "raw particles" in message and [done] != shares[-1:]:  # A slow round repeats its report.
            shares.append(done)
        if len(shares) == 12:
            raise gw.Cancelled

    with pytest.raises(gw.Cancelled):
        gw.run_step(run, "orient", progress)
    assert len(shares) == 12 and np.all(np.diff(shares) > 0)
