from types import SimpleNamespace

import numpy as np
import pytest

from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.pipeline.map_results import FittedModel
from napari_graphwire.review.captions import model_shell


def test_resolution_is_where_the_curve_first_falls():
    assert crossing(np.array([1, 1, 0.9, 0.6, 0.4, 0.8]), 0.5) == pytest.approx(3.5)
    assert crossing(np.ones(6)) == 5


def test_the_fsc_of_two_noisy_copies_is_their_share_of_signal():
    signal, first, second = np.random.default_rng(0).standard_normal((3, 48, 48, 48))
    assert fsc(signal + 2 * first, signal + 2 * second)[10:].mean() == pytest.approx(0.2, abs=0.01)


def test_the_dip_of_a_hollow_molecule_does_not_end_the_fit_of_its_model():
    curve = np.array([1, 1, 0.9, 0.9, 0.8, 0.4, 0.45, 0.8, 0.9, 0.8, 0.7, 0.3, 0.1, 0.55, 0, 0])
    model = FittedModel(True, True, False, 1.0, curve)
    assert model_shell(SimpleNamespace(model=model)) == pytest.approx(10.5)
