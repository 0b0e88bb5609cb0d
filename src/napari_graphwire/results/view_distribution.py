"""The viewing directions as a BILD drawing, which ChimeraX opens together with the map."""

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.core.geometry import spread_directions
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.pipeline.run import Run

_DIRECTIONS = 768  # about 7 degrees apart
_FOOT, _TALLEST, _THICKNESS = 0.5, 0.2, 0.012  # of the bars, as fractions of the box


def view_distribution(run: Run) -> str:
    """One class's views with their symmetry mates, as bars on a sphere round the map.

    A bar grows with its particles' weight, and turns from blue to red. Lengths are in angstroms, or
    in the map's voxels if the pixel size is unknown.
    """
    poses = run.poses
    assert run.orientation is not None and poses is not None
    used = (run.orientation.weight > 0) & np.isfinite(poses).all(axis=(1, 2))
    cells, total = spread_directions(_DIRECTIONS), np.zeros(_DIRECTIONS)
    tree = KDTree(cells)
    for rotation in symmetry_group(run.symmetry):
        nearest = tree.query(poses[used, 2] @ rotation)[1]
        total += np.bincount(nearest, run.orientation.weight[used], _DIRECTIONS)
    width = run.field_of_view or run.map_box
    centre, lines = run.map_box // 2 / run.map_box, []
    for cell, share in zip(cells[total > 0], total[total > 0] / total.max(), strict=True):
        ends = centre + np.outer([_FOOT, _FOOT + _TALLEST * max(share, 0.01)], cell)
        numbers = " ".join(f"{width * value:.2f}" for value in (*ends.ravel(), _THICKNESS))
        lines += [f".color {share:.3f} 0 {1 - share:.3f}", f".cylinder {numbers}"]
    return "".join(f"{line}\n" for line in lines)
