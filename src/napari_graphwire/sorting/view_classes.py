"""Particles sorted by the view that their poses give, up to symmetry and mirroring."""

import numpy as np

from napari_graphwire.core.geometry import poses_along
from napari_graphwire.graph.cells import Members
from napari_graphwire.poses.pose_graph import ViewIndex

_ROUNDS, _SAMPLE = 8, 5000  # of k-means, and the particles that its centres are fitted to


def view_classes(poses: np.ndarray, trusted: np.ndarray, group: np.ndarray, count: int) -> Members:
    """Each of (n, 3, 3) poses in one of up to `count` classes, which the `trusted` rows define."""
    sample = poses[np.random.default_rng(0).permutation(trusted)[:_SAMPLE]]
    centres = sample[:count, 2]
    for _ in range(_ROUNDS):
        label, mirrored, mates = ViewIndex(poses_along(centres), group).mates(sample)
        # Each view is taken to the side of its centre, before they are averaged.
        views = np.einsum("nij,nj->ni", mates, sample[:, 2]) * np.where(mirrored, -1, 1)[:, None]
        sums = np.array([np.bincount(label, axis) for axis in views.T]).T[np.unique(label)]
        centres = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    label, angle, mirrored = ViewIndex(poses_along(centres), group).alignments(poses)
    # That angle lays the centre onto the particle. With a flip, it is its own inverse.
    return Members(label, np.where(mirrored, angle, -angle).astype(np.float32), mirrored)
