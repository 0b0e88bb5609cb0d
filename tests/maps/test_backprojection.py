from dataclasses import replace

import numpy as np
import pytest

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.images.slices import insert_slices
from napari_graphwire.maps import backprojection
from napari_graphwire.maps.backprojection import backproject, weighted_slices
from napari_graphwire.maps.fsc import fsc


def test_back_projection_undoes_projection_ctf_and_shifts(molecule, posed):
    assert fsc(posed(20, 0.03)[2], molecule)[1:14].min() > 0.97


def test_symmetry_is_the_same_as_listing_every_mate(posed):
    observed, true, _ = posed(1, 0.02)
    observed, true, group = observed.part(slice(50)), true.part(slice(50)), symmetry_group("D2")
    mates = (replace(true, poses=true.poses @ rotation) for rotation in group)
    listed = sum(backproject(observed, mate, np.ones(50), group[:1], 10) for mate in mates)
    at_once = backproject(observed, true, np.ones(50), group, 10)
    assert np.abs(at_once - listed).max() < 1e-4 * np.abs(listed).max()


@pytest.mark.parametrize(
    "name", ["C2", "C3", "C4", "C12", "D2", "D3", "D7", "D8", "T", "O", "I", "I3"]
)
@pytest.mark.parametrize("large_shell", [32, 3])
def test_every_route_gives_the_sums_of_each_slice_at_each_mate(
    posed, name, large_shell, monkeypatch
):
    monkeypatch.setattr(backprojection, "_LARGE_SHELL", large_shell)
    observed, true, _ = posed(1, 0.02)
    part, fits, group = observed.part(slice(250), 5), true.part(slice(250)), symmetry_group(name)
    weight = np.linspace(0.1, 1, 250)
    wanted = insert_slices(*weighted_slices(part, fits, weight), fits.poses, 5, group)
    found = backproject(part, fits, weight, group, 5)
    np.testing.assert_allclose(found, wanted, atol=1e-4 * np.abs(wanted).max())
