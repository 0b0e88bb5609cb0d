import numpy as np

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.observations import Observations
from napari_graphwire.maps.fsc import fsc
from napari_graphwire.maps.halves import HalfMaps, half_sums
from napari_graphwire.maps.masks import ball_mask

HALF = np.arange(1000) % 2


def maps_of(observed, placement):
    sums = half_sums(observed, placement, np.ones(1000), HALF, symmetry_group("C1"), 15)
    return HalfMaps(sums, 15, 32, 0.42)


def with_noise_in(observed, rows):
    noise = np.random.default_rng(1).standard_normal((*observed.spectra.shape, 2), np.float32)
    noise = noise.view(np.complex64)[..., 0] * np.float32(0.5**0.5)
    spectra = np.where(rows[:, None], noise, observed.spectra)
    return Observations(spectra, observed.transfer, observed.shell)


def test_a_half_map_does_not_depend_on_the_other_halfs_images(posed):
    observed, true, _ = posed(0.5, 0.02)
    whole, spoiled = maps_of(observed, true), maps_of(with_noise_in(observed, HALF == 1), true)
    assert np.array_equal(whole.plain[0], spoiled.plain[0])
    assert whole.fsc[2:8].min() > 0.9 and abs(spoiled.fsc[4:].mean()) < 0.05


def test_references_share_only_the_joined_shells(posed):
    observed, true, _ = posed(0.5, 0.02)
    maps = maps_of(observed, true)
    second_only = maps_of(with_noise_in(observed, HALF == 0), true)
    vars(second_only)["power"] = maps.power  # or the filter would rightly remove everything
    curve = fsc(second_only.references(joined_shell=4)[0], maps.plain[1])
    assert curve[1:5].min() > 0.8 and abs(curve[7:].mean()) < 0.1


def test_the_half_maps_fsc_predicts_the_fsc_with_the_truth(molecule, posed):
    """Rosenthal and Henderson's relation: the whole map has sqrt(2 FSC / (1 + FSC))."""
    maps = maps_of(*posed(0.1, 0.02)[:2])
    ball, shells = ball_mask(32, 0.42), maps.fsc > 0.3
    true = fsc(sum(maps.plain) * ball, molecule * ball)[shells]
    assert true.min() < 0.85
    assert np.abs(true - np.sqrt(2 * maps.fsc[shells] / (1 + maps.fsc[shells]))).mean() < 0.03
