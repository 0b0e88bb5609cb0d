"""Counting and ordering states, on readings whose truth is known."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from napari_graphwire.graph.structures import Status
from napari_graphwire.motion.prior import Likelihoods, Prior
from napari_graphwire.motion.search import find_manifold, visible_axes
from napari_graphwire.motion.state_graph import rewired_states
from napari_graphwire.sorting.heterogeneity import Variability

COUNT, MODES = 1600, 4
HELD_OUT = np.arange(COUNT) >= 1200


def readings_of(true, rng, hidden_share=0.0):
    """Each image shows each mode with a precision of its own. Some hardly show any."""
    true = np.column_stack([true, np.zeros((len(true), MODES - true.shape[1]))])
    seen = rng.uniform(10, 40, true.shape) * np.where(
        rng.random((COUNT, 1)) < hidden_share, 0.01, 1
    )
    information = seen * true + np.sqrt(seen) * rng.standard_normal(true.shape)
    return Likelihoods(information, seen[:, :, None] * np.eye(MODES))


def manifold_of(readings):
    points = Prior.gaussian(MODES).posterior(readings).mean
    return find_manifold(readings, points, HELD_OUT)[0]


def test_the_posterior_is_that_of_a_sum_over_a_fine_grid():
    rng = np.random.default_rng(0)
    prior = Prior(rng.normal(size=(3, 2)), np.array([[0.3, 0.1], [0.1, 0.2]]))
    roots = rng.normal(size=(5, 2, 2))
    readings = Likelihoods(rng.normal(size=(5, 2)), roots @ roots.mT)
    grid = np.mgrid[-6:6:0.04, -6:6:0.04].reshape(2, -1).T
    density = np.mean([multivariate_normal(n, prior.scatter).pdf(grid) for n in prior.nodes], 0)
    logs = (
        readings.information @ grid.T
        - np.einsum("gi,nij,gj->ng", grid, readings.precision, grid) / 2
    )
    logs += np.log(density * 0.04**2)
    share = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    away = grid - (share @ grid)[:, None]
    found = prior.posterior(readings)
    assert np.allclose(found.gain, logsumexp(logs, axis=1), atol=1e-4)
    assert np.allclose(found.mean, share @ grid, atol=1e-4)
    assert np.allclose(found.covariance, np.einsum("ng,ngi,ngj->nij", share, away, away), atol=1e-4)
    plain = Prior.gaussian(2)
    assert np.allclose(plain.gain(readings), plain.posterior(readings).gain)


def test_an_arc_through_three_modes_is_one_open_motion():
    rng = np.random.default_rng(1)
    place = rng.uniform(-1, 1, COUNT)
    arc = np.column_stack([1.7 * place, 1.5 * place**2 - 0.5, place**3 - 0.6 * place])
    shape, prior, *_ = manifold_of(readings := readings_of(arc, rng))
    assert (shape.dimensions, shape.closed) == (1, False)
    found = prior.posterior(readings).share @ shape.places[:, 0]
    assert abs(np.corrcoef(found, place)[0, 1]) > 0.97


def test_a_circle_is_one_closed_motion():
    rng = np.random.default_rng(2)
    turn = np.exp(2j * np.pi * rng.random(COUNT))
    readings = readings_of(1.4 * np.column_stack([turn.real, turn.imag]), rng)
    shape, prior, *_ = manifold_of(readings)
    assert (shape.dimensions, shape.closed) == (1, True)
    found = prior.posterior(readings).share @ np.exp(2j * np.pi * shape.places[:, 0])
    assert max(abs(np.mean(found / turn)), abs(np.mean(found * turn))) > 0.95


@pytest.mark.parametrize("count", [2, 3])
def test_independent_motions_are_counted(count):
    rng = np.random.default_rng(3)
    shape = manifold_of(readings_of(rng.uniform(-1.7, 1.7, (COUNT, count)), rng)).shape
    assert (shape.dimensions, shape.closed) == (count, False)


def test_rewiring_cuts_the_short_cuts_of_images_that_hide_the_motion():
    rng = np.random.default_rng(4)
    turn = np.exp(2j * np.pi * rng.random(COUNT))
    readings = readings_of(1.4 * np.column_stack([turn.real, turn.imag]), rng, hidden_share=0.25)
    points = Prior.gaussian(MODES).posterior(readings).mean @ visible_axes(readings)
    edges = rewired_states(readings, points)
    is_far = np.abs(np.angle(turn[edges.graph.source] / turn[edges.graph.target])) > np.pi / 3
    before, after = (is_far[edges.status != gone].mean() for gone in (Status.ADDED, Status.REMOVED))
    assert before > 0.1 and after < before / 4


def test_an_even_spread_is_continuous_and_two_states_are_not():
    rng = np.random.default_rng(5)
    noise = rng.standard_normal(COUNT)

    def is_continuous(true):
        return Variability(1 + true.var(), np.arange(COUNT), true + noise).is_continuous

    assert is_continuous(rng.uniform(-4, 4, COUNT)) and is_continuous(rng.normal(0, 2.3, COUNT))
    assert not is_continuous(rng.choice([-2.3, 2.3], COUNT))
    assert not is_continuous(rng.choice([0, 6], COUNT, p=[0.8, 0.2]))
    assert not is_continuous(np.zeros(COUNT))


def test_views_that_hardly_show_two_states_do_not_fill_the_valley_between_them():
    rng = np.random.default_rng(5)
    shown, noise = rng.uniform(0, 6, COUNT), rng.standard_normal(COUNT)

    def is_continuous(true):
        position, spread = shown * true + noise, np.sqrt(1 + shown**2)
        return Variability(position.var(), np.arange(COUNT), position, spread).is_continuous

    assert not is_continuous(rng.choice([-1, 1], COUNT))
    assert is_continuous(np.sqrt(3) * rng.uniform(-1, 1, COUNT))
