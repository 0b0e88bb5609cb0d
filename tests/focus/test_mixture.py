"""Shares and counts against the truth of made-up readings."""

from itertools import product

import numpy as np
import pytest

from napari_graphwire.focus.mixture import (
    Readings,
    fitted_mixture,
    gain_over_motion,
    occupancy,
    share_errors,
    with_one_more,
)


def drawn(seed, count=3000, share=0.2):
    """Half of the particles are too faint to tell, and the noise is larger than stated."""
    rng = np.random.default_rng(seed)
    gain = np.where(rng.random(count) < 0.5, 0.3, 3.5)
    is_bound = rng.random(count) < share
    values = gain * is_bound + 1.2 * rng.standard_normal(count)
    return Readings(values[:, None], gain[:, None, None]), is_bound


def two_classes(readings):
    return with_one_more(fitted_mixture(readings, np.ones((len(readings.values), 1))), readings)


def test_faint_particles_do_not_bias_the_share_and_its_error_is_right():
    shares, errors, counted = [], [], []
    for seed in range(16):
        mixture = two_classes(readings := drawn(seed)[0])
        shares.append(mixture.shares[rare := mixture.shares.argmin()])
        errors.append(share_errors(mixture, readings)[rare])
        counted.append(np.mean(mixture.probabilities(readings)[:, rare] > 0.5))
    assert np.mean(shares) == pytest.approx(0.2, abs=0.012) and np.mean(counted) < 0.12
    assert 0.6 < np.std(shares) / np.mean(errors) < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_two_states_are_told_from_a_motion_of_the_same_variance(seed):
    rng = np.random.default_rng(seed)
    gain, noise, even = rng.uniform(0.5, 1.5, 5000), rng.standard_normal(5000), rng.random(5000)
    for states, sign in ((2.6 * (even > 0.5), 1), (2.6 * 3**0.5 * even, -1)):
        readings = Readings((gain * states + noise)[:, None], gain[:, None, None])
        assert sign * gain_over_motion(two_classes(readings), readings) > 0


def test_probabilities_are_calibrated():
    readings, is_bound = drawn(0, count=20_000)
    mixture = two_classes(readings)
    probability = mixture.probabilities(readings)[:, mixture.shares.argmin()]
    for low, high in ((0, 0.1), (0.1, 0.3), (0.3, 0.8), (0.8, 1)):
        own = (probability >= low) & (probability <= high)
        assert is_bound[own].mean() == pytest.approx(probability[own].mean(), abs=0.04)


def test_counts_of_subunits_are_found_when_they_bind_together():
    rng, states = np.random.default_rng(0), np.array(list(product((0, 1), repeat=4)))
    wanted = np.array([0.5, 0.1, 0.0, 0.1, 0.3])
    chances = wanted[states.sum(axis=1)] / np.bincount(states.sum(axis=1))[states.sum(axis=1)]
    bound, share = states[rng.choice(16, 8000, p=chances)], wanted @ np.arange(5) / 4
    odds = np.exp(2 * (2 * bound + rng.standard_normal(bound.shape)) - 2) * share / (1 - share)
    assert occupancy(odds / (1 + odds), share) == pytest.approx(wanted, abs=0.04)
