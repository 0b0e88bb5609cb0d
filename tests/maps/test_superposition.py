import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_graphwire.maps.fsc import fsc
from napari_graphwire.maps.masks import ball_mask
from napari_graphwire.maps.superposition import align_map


@pytest.mark.parametrize("hand", [1, -1])
def test_a_turned_shifted_or_mirrored_map_is_aligned(molecule, hand):
    matrix = hand * Rotation.from_rotvec([1.0, -0.7, 1.9]).as_matrix()
    moved = ndimage.affine_transform(molecule, matrix, 16 - matrix @ [17, 15.5, 16])
    assert fsc(moved, molecule)[3:10].mean() < 0.5
    aligned = align_map(moved, molecule)
    assert fsc(aligned.volume, molecule)[1:10].min() > 0.97
    assert aligned.hand_known and aligned.mirrored == (hand < 0)


def test_a_small_molecule_off_the_centre_of_a_large_box_is_aligned(molecule):
    fixed = np.pad(molecule, 20)
    matrix = -Rotation.from_rotvec([0.3, 2.0, -1.1]).as_matrix()
    moved = ndimage.affine_transform(fixed, matrix, 36 - matrix @ [45, 30, 40], order=1)
    aligned = align_map(moved, fixed)
    assert aligned.mirrored and aligned.hand_known
    assert fsc(aligned.volume, fixed)[1:22].min() > 0.97


def test_a_map_of_both_hands_has_no_hand(molecule):
    both = molecule + np.roll(molecule[::-1], 1, axis=0)
    assert not align_map(molecule, both).hand_known


def test_another_molecule_tells_no_hand(molecule):
    rng = np.random.default_rng(0)
    other = ndimage.gaussian_filter(rng.random(molecule.shape) ** 20, 1) * ball_mask(32, 0.25)
    assert not align_map(other, molecule).hand_known
