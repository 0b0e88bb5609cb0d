import numpy as np
import pytest

from napari_graphwire.core.geometry import other_hand, random_poses
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.poses.registration import register_poses


@pytest.mark.parametrize("symmetry", ["C1", "D2"])
@pytest.mark.parametrize("flipped", [False, True])
def test_poses_register_through_outliers_hand_and_symmetry(symmetry, flipped):
    rng, group = np.random.default_rng(0), symmetry_group(symmetry)
    true = random_poses(400, rng)
    found = true @ group[rng.integers(len(group), size=400)] @ random_poses(1, rng)
    found[:150], found[150] = random_poses(150, rng), np.nan
    errors = register_poses(other_hand(found) if flipped else found, true, group)[0]
    assert np.isnan(errors[150])
    assert errors[151:].max() < 1
