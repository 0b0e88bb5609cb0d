"""Molecules that a search from the graph alone gets wrong."""

import numpy as np
import pytest
from scipy import ndimage

import napari_graphwire as gw
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.poses import finding
from napari_graphwire.poses.near_symmetry import on_other_axes
from napari_graphwire.poses.registration import register_poses
from napari_graphwire.simulate.phantoms import phantom


def half_turn(volume, axes):
    return np.roll(np.flip(volume, axes), 1, axes)


def virus(box, seed):
    """A smooth icosahedral shell. Only its small bumps tell one hand from the other."""
    rng, bumps = np.random.default_rng(seed), np.zeros((box,) * 3)
    places = rng.standard_normal((4, 3))
    places *= box * rng.uniform(0.33, 0.38, (4, 1)) / np.linalg.norm(places, axis=1, keepdims=True)
    grid = np.moveaxis(np.indices(bumps.shape)[::-1], 0, -1) - box // 2
    for place in (places @ symmetry_group("I")).reshape(-1, 3):
        bumps += np.exp(-np.sum((grid - place) ** 2, axis=-1) / (2 * (0.02 * box) ** 2))
    return (bumps + 0.5 * np.exp(-(((centre_distance(box, 3) / box - 0.33) / 0.04) ** 2))).astype(
        "f"
    )


@pytest.mark.slow
def test_a_smooth_icosahedral_shell_gets_one_hand():
    settings = gw.SimulationSettings(count=500, snr=1.0, shift=0.01)
    particles = gw.simulate_particles(virus(40, 0), settings)
    run = gw.run_step(gw.Run(particles, gw.Settings(neighbors=15, symmetry="I")), "orient")
    assert np.mean(register_poses(run.poses, particles.poses, symmetry_group("I"))[0] < 5) > 0.95
    assert run.orientation.reliable


def test_near_symmetries_are_offered_as_other_axes():
    true = ndimage.gaussian_filter(phantom(5, "round", 32, "C2"), 1)
    assert on_other_axes(true, symmetry_group("C2"), 0.42) == []
    near = true + 0.8 * half_turn(true, (0, 1))
    turned = on_other_axes(near, symmetry_group("C2"), 0.42)
    assert len(turned) == 2
    for volume in turned:
        assert 0.9 < np.corrcoef(volume.ravel(), half_turn(volume, (1, 2)).ravel())[0, 1] < 0.999


def test_a_symmetric_map_that_is_in_doubt_competes_and_stays_if_confirmed(monkeypatch):
    gather, entrants = finding.gather_evidence, []
    settings = gw.SimulationSettings(count=400, snr=1.0)
    particles = gw.simulate_particles(phantom(5, "round", 32, "C2"), settings)

    def graphs_map_wins(problem, shifts, entrant, *_):
        entrants.append(entrant)
        return entrant

    def oriented(consistency):
        figures = {"consistency": consistency, "view_crowding": 0.3}
        monkeypatch.setattr(finding, "gather_evidence", lambda *a: gather(*a) | figures)
        return gw.run_step(gw.Run(particles, gw.Settings(neighbors=15, symmetry="C2")), "orient")

    monkeypatch.setattr(finding, "likeliest_map", graphs_map_wins)
    sure = oriented(1.0)
    assert sure.orientation.reliable and not entrants
    doubted = oriented(0.975)
    assert doubted.orientation.reliable and len(entrants) == 1
    assert np.array_equal(doubted.poses, sure.poses)
