import numpy as np
import pytest

from napari_graphwire.maps.directional import directional_resolution, typical_shell
from napari_graphwire.maps.fsc import crossing, fsc
from napari_graphwire.maps.halves import HalfMaps, half_sums
from napari_graphwire.maps.masks import ball_mask


def half_maps(reach_xyz):
    """Two noisy copies of a map whose signal fills an ellipsoid of shells."""
    signal, *noise = np.random.default_rng(0).standard_normal((3, 64, 64, 64))
    z, y, x = np.meshgrid(*[np.fft.fftfreq(64, 1 / 64)] * 3, indexing="ij")
    inside = np.sum((np.stack([x, y, z], axis=-1) / reach_xyz) ** 2, axis=-1) < 1
    return np.fft.ifftn(np.fft.fftn(signal) * inside).real + 0.7 * np.array(noise)


def test_an_even_map_has_one_resolution():
    first, second = half_maps((20, 20, 20))
    shells = directional_resolution(first, second, fsc(first, second))
    assert shells.max() / shells.min() < 1.1
    assert np.median(shells) == pytest.approx(crossing(fsc(first, second)), abs=1)


def test_the_weak_direction_is_found_where_it_is():
    first, second = half_maps((12, 24, 24))
    shells = directional_resolution(first, second, fsc(first, second))
    along_x, along_y, along_z = shells[9, 18], shells[9, 27], shells[0, 0]
    assert along_x == pytest.approx(13, abs=1.5)
    assert along_y == pytest.approx(24, abs=1.5) and along_z == pytest.approx(24, abs=1.5)


def test_a_preferred_view_leaves_the_map_coarse_along_it(posed):
    observed, true, _ = posed(snr=0.1, shift=0)
    weight = np.where(np.abs(true.poses[:, 2, 2]) > 0.75, 1.0, 0)
    sums = half_sums(observed, true, weight, np.arange(1000) % 2, np.eye(3)[None], 15)
    maps = HalfMaps(sums, 15, 32, 0.4)
    shells = directional_resolution(*(v * ball_mask(32, 0.4) for v in maps.plain), maps.fsc)
    assert shells[0].mean() < 0.75 * shells[9].mean()


def test_a_map_that_is_sharp_in_one_plane_alone_is_typically_coarse():
    first, second = half_maps((28, 28, 8))
    curve = fsc(first, second)
    # Half of all directions lie within 30 degrees of that plane, where the signal ends at 14.
    assert typical_shell(directional_resolution(first, second, curve)) < 0.85 * crossing(curve)
