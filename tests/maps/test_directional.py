import numpy as np
import pytest

from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.maps.directional import cfar, directional_resolution, typical_shell
from napari_graphwire.maps.fsc import crossing, filtered, fsc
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


def test_cfar_is_high_for_an_even_map():
    first, second = half_maps((20, 20, 20))
    assert cfar(first, second, fsc(first, second)) > 0.8


def test_cfar_is_the_ratio_of_the_volumes_that_the_worst_and_best_cones_resolve():
    first, second = half_maps((16, 24, 24))
    assert cfar(first, second, fsc(first, second)) == pytest.approx((16 / 24) ** 3, abs=0.06)


def test_cfar_ignores_the_shells_past_the_band():
    first, second = (filtered(half, np.ones(13)) for half in half_maps((16, 24, 24)))
    assert cfar(first, second, fsc(first, second)[:13]) > 0.7


def cone_by_cone_cfar(first, second):
    """The definition as it stands, with no pooling, from the first shell that every cone has."""
    a, b = (np.fft.fftn(half).ravel() for half in (first, second))
    k = np.stack(np.meshgrid(*[np.fft.fftfreq(32, 1 / 32)] * 3), axis=-1).reshape(-1, 3)
    radius, areas = np.linalg.norm(k, axis=1), []
    for axis in spread_directions(400)[:200]:
        cone = np.abs(k @ axis) >= radius * np.cos(np.radians(20))
        cross, own, other = (
            np.bincount(np.rint(radius[cone]).astype(int), (x[cone] * y[cone].conj()).real)[3:16]
            for x, y in ((a, b), (a, a), (b, b))
        )
        curve = cross / np.sqrt(own * other)
        areas.append(np.sum(np.cumprod(curve > 0.143) * curve * np.arange(3, 16) ** 2))
    return min(areas) / max(areas)


@pytest.mark.parametrize(("snr", "least_z"), [(1.0, 0.0), (0.1, 0.0), (0.1, 0.75)])
def test_cfar_follows_its_definition_on_reconstructed_maps(posed, snr, least_z):
    observed, true, _ = posed(snr=snr, shift=0)
    weight = 1.0 * (np.abs(true.poses[:, 2, 2]) >= least_z)
    sums = half_sums(observed, true, weight, np.arange(1000) % 2, np.eye(3)[None], 15)
    maps = HalfMaps(sums, 15, 32, 0.4)
    first, second = (half * ball_mask(32, 0.4) for half in maps.plain)
    assert cfar(first, second, maps.fsc) == pytest.approx(cone_by_cone_cfar(first, second), abs=0.1)
