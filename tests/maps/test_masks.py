import numpy as np
import pytest

from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.maps.masks import best_mask, piece_radius

RADIUS = 0.36


@pytest.fixture(scope="module")
def mask_for():
    """The mask of a grainy ball inside a dark halo of some strength, which no envelope follows."""
    distance = centre_distance(32, 3) / 32
    grain, *noises = np.random.default_rng(0).standard_normal((3, 32, 32, 32))
    core, halo = (3 + grain) * (distance < 0.2), (grain - 1) * (abs(distance - RADIUS) < 0.02)

    def choose(strength, tie):
        first, second = (core + strength * halo + 0.5 * noise for noise in noises)
        return best_mask(first, second, first + second, RADIUS, tie)

    return choose


def test_a_mask_keeps_a_halo_that_both_halves_hold(mask_for):
    on_halo = 16, 16, 16 + round(32 * RADIUS) - 1
    assert mask_for(0, 0.01)[on_halo] < 0.1 and mask_for(1, 0.01)[on_halo] == 1


def test_masks_that_tie_give_the_smaller_one(mask_for):
    weak, strong, widest = 0.0, 1.0, mask_for(1, 0).sum()
    for _ in range(12):
        middle = (weak + strong) / 2
        weak, strong = (weak, middle) if mask_for(middle, 0).sum() == widest else (middle, strong)
    assert mask_for(strong, 0.01).sum() <= 1.001 * mask_for(weak, 0).sum() < 0.9 * widest


def ball(radius, x=0.0, y=0.0):
    places = (np.moveaxis(np.indices((48,) * 3), 0, -1) - 24) / 48
    return np.float32(np.linalg.norm(places - [0, y, x], axis=-1) < radius)


def test_a_neighbour_is_a_separate_piece_but_a_domain_a_core_or_a_subunit_is_not():
    pair = ball(0.14, -0.2) + 0.6 * ball(0.12, 0.2)
    assert 0.13 < piece_radius(pair, 0.36) < 0.18
    ring = sum(ball(0.1, 0.25 * np.cos(a), 0.25 * np.sin(a)) for a in np.radians([0, 120, 240]))
    joined, cored = np.maximum(pair, ball(0.1)), ball(0.4) - ball(0.33) + ball(0.22)
    assert not any(piece_radius(volume, 0.4) for volume in (joined, cored, ring, 0 * pair))
