import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_graphwire.maps.fsc import fsc
from napari_graphwire.maps.superposition import align_map


@pytest.mark.parametrize("hand", [1, -1])
def test_a_turned_shifted_or_mirrored_map_is_aligned(molecule, hand):
    matrix = hand * Rotation.from_rotvec([1.0, -0.7, 1.9]).as_matrix()
    moved = ndimage.affine_transform(molecule, matrix, 16 - matrix @ [17, 15.5, 16])
    assert fsc(moved, molecule)[3:10].mean() < 0.5
    assert fsc(align_map(moved, molecule).volume, molecule)[1:10].min() > 0.97
