import numpy as np
import pytest

from napari_graphwire.maps.fsc import crossing, fsc


def test_resolution_is_where_the_curve_first_falls():
    assert crossing(np.array([1, 1, 0.9, 0.6, 0.4, 0.8]), 0.5) == pytest.approx(3.5)
    assert crossing(np.ones(6)) == 5


def test_the_fsc_of_two_noisy_copies_is_their_share_of_signal():
    signal, first, second = np.random.default_rng(0).standard_normal((3, 48, 48, 48))
    assert fsc(signal + 2 * first, signal + 2 * second)[10:].mean() == pytest.approx(0.2, abs=0.01)
