import numpy as np
import pytest

from napari_graphwire.core.subgroups import maximal_subgroups
from napari_graphwire.core.symmetry import symmetry_group


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("C1", ""),
        ("C6", "C2 C3"),
        ("C7", "C1"),
        ("D2", "C2 C2 C2"),
        ("D4", "C4 D2 D2"),
        ("D7", "C2 C7"),
        ("T", "C3 D2"),
        ("O", "D3 D4 T"),
        ("I", "D3 D5 T"),
        ("I3", "D3 D5 T"),
    ],
)
def test_the_subgroups_are_the_textbook_ones_and_their_cosets_fill_the_group(name, wanted):
    found, group = maximal_subgroups(name), symmetry_group(name)
    assert sorted(each.name for each in found) == wanted.split()
    for own, axes, cosets in found:
        filled = axes.T @ (cosets[:, None] @ symmetry_group(own)).reshape(-1, 3, 3) @ axes
        same = np.abs(filled[:, None] - group).max(axis=(2, 3)) < 1e-6
        assert (same.sum(axis=0) == 1).all() and (same.sum(axis=1) == 1).all()
