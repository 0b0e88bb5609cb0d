import numpy as np
import pytest

from napari_graphwire.maps.fsc import filtered, fsc, rfft_shells
from napari_graphwire.maps.sharpening import bearable_b_factor, estimated_b_factor, sharpened

BOX, WIDTH = 64, 100.0


@pytest.mark.parametrize("b_factor", [60, 150])
def test_the_blur_of_point_atoms_is_measured_through_noise_and_undone(b_factor):
    rng = np.random.default_rng(b_factor)
    atoms = rng.poisson(0.01, (BOX,) * 3).astype(np.float32)
    blurred = filtered(atoms, np.exp(-b_factor / 4 * (np.arange(BOX) / WIDTH) ** 2))
    first, second = blurred + rng.normal(0, 0.02, (2, *atoms.shape))
    found = estimated_b_factor(first, second, 25, WIDTH)
    assert found == pytest.approx(-b_factor, rel=0.1)
    power = np.abs(np.fft.rfftn(sharpened(blurred, np.ones(26), found, WIDTH))) ** 2
    low, high = (power[rfft_shells(BOX) == shell].mean() for shell in (10, 24))
    assert high / low == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("noise", "is_lowered"), [(0.001, False), (0.01, True)])
def test_sharpening_stops_before_noise_takes_over(noise, is_lowered):
    rng = np.random.default_rng(0)
    atoms = rng.poisson(0.01, (BOX,) * 3).astype(np.float32)
    blurred = filtered(atoms, np.exp(-150 / 4 * (np.arange(BOX) / WIDTH) ** 2))
    halves = blurred + rng.normal(0, noise, (2, *atoms.shape))
    curve = fsc(*halves)[:26]
    found = bearable_b_factor(*halves, curve, -150, WIDTH)
    first, second = (sharpened(half, curve, found, WIDTH) for half in halves)
    assert (found > -150) == is_lowered
    assert np.mean((first - second) ** 2) <= 0.05 * np.mean((first + second) ** 2)


def test_a_coarse_map_has_no_b_factor():
    volume = np.random.default_rng(0).random((BOX,) * 3)
    assert estimated_b_factor(volume, volume, 30, 250.0) is None
