from dataclasses import replace

import numpy as np

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.maps.backprojection import backproject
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
