import numpy as np
import pytest

from napari_graphwire.images.fourier import centre_distance, reboxed, soft_edge
from napari_graphwire.maps.fsc import crossing, filtered, fsc
from napari_graphwire.maps.local_resolution import local_resolution
from napari_graphwire.maps.masks import ball_mask

BOX, SHARED = 64, 4
MASK = ball_mask(BOX, 0.4)
CORE = centre_distance(BOX, 3) < 0.3 * BOX
X = np.broadcast_to(np.arange(BOX) - BOX // 2, (BOX,) * 3)


def half_maps(left, right):
    """Of a ball whose FSC falls to 0.143 at one shell on its left, and at another on its right."""
    signal, *noise = np.random.default_rng(0).standard_normal((3, BOX, BOX, BOX), np.float32)
    sides = [
        filtered(signal, np.sqrt(np.exp(6 * (1 - (np.arange(BOX) / shell) ** 2)) / 6))
        for shell in (left, right)
    ]
    blend = soft_edge(X + 2, 4)
    return MASK * (blend * sides[0] + (1 - blend) * sides[1]) + np.array(noise)


def measured(first, second, shared_shell=SHARED):
    return local_resolution(first, second, MASK, fsc(first * MASK, second * MASK), shared_shell)


def test_an_even_map_has_the_resolution_of_its_fsc_throughout():
    first, second = half_maps(20, 20)
    shells = measured(first, second)
    assert shells.shape == first.shape and shells.dtype == np.float32
    assert np.median(shells[CORE]) == pytest.approx(
        crossing(fsc(first * MASK, second * MASK)), 0.05
    )
    assert shells[CORE].std() < 1


def test_a_coarse_and_a_fine_side_are_each_measured():
    shells = measured(*half_maps(14, 24))
    assert np.median(shells[CORE & (X < -12)]) == pytest.approx(14, rel=0.1)
    assert np.median(shells[CORE & (X > 12)]) == pytest.approx(24, rel=0.1)


def test_values_run_on_to_the_edge_of_the_mask():
    shells = measured(*half_maps(20, 20))
    assert shells[MASK > 0.1].min() > 16 and shells.min() >= SHARED


def test_shared_shells_are_no_evidence():
    common, *noise = np.random.default_rng(0).standard_normal((3, BOX, BOX, BOX), np.float32)
    first, second = 100 * filtered(common, np.ones(11)) + np.array(noise)
    assert measured(first, second, shared_shell=10).max() < 12.5


@pytest.mark.parametrize("box", [81, 96])
def test_padding_and_grey_levels_change_nothing(box):
    first, second = half_maps(14, 24)
    curve = fsc(first * MASK, second * MASK)
    padded = local_resolution(reboxed(first, box) / 1e4, reboxed(second, box) / 1e4, MASK, curve, 4)
    same = measured(first, second)[32, 32, [16, 32, 48]]
    assert padded[
        box // 2, box // 2, box // 2 + np.array([-1, 0, 1]) * (box // 4)
    ] == pytest.approx(same, abs=0.3)


def test_halves_that_agree_to_the_end_reach_the_last_shell():
    first, _ = half_maps(20, 20)
    assert measured(first, first)[CORE] == pytest.approx(BOX // 2 - 1, abs=0.01)


@pytest.mark.parametrize("shared_shell", [0, 4, 40])
def test_empty_maps_give_a_finite_answer(shared_shell):
    empty = np.zeros((BOX,) * 3, np.float32)
    shells = measured(empty, empty, shared_shell)
    assert np.isfinite(shells).all() and shells.min() >= 1
