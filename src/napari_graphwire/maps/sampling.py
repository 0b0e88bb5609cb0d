"""How evenly the views sample Fourier space (Baldwin and Lyumkis, Prog Biophys Mol Biol 150)."""

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import spread_directions

_MOST_VIEWS = 10_000  # as in cryoSPARC; where part of the shell is empty, SCF* depends on the count
_MOST_POINTS = 5000  # on half of the shell
_RINGS = 60
_BLOCK = 100  # points at a time


def scf_star(poses: np.ndarray, weights: np.ndarray, group: np.ndarray, shell: float = 50) -> float:
    """The sampling compensation factor SCF* of (n, 3, 3) poses with (n,) weights, from 0 to 1.

    It is the factor by which uneven views lower the signal-to-noise ratio in a Fourier `shell`:
    1 for uniform views, 0.81 for side views alone, and near 0 with a missing cone. `group` is
    (g, 3, 3). Poses that are NaN do not count. With under about 40 views per unit of `shell`,
    chance gaps lower it too, so give the shell of the map's resolution.
    """
    used = np.flatnonzero((weights > 0) & np.isfinite(poses[:, 2]).all(axis=1))
    if not len(used):
        return 0.0
    slices = _slice_counts(_drawn_views(poses[used, 2], weights[used], group), shell)
    sampled = slices[slices > 0]
    empty_per_sampled = len(slices) / len(sampled) - 1
    return float(1 / (slices.mean() * (np.mean(1 / sampled) + empty_per_sampled / 2)))


def tilted_poses(poses: np.ndarray, tilt_deg: float) -> np.ndarray:
    """(n, 3, 3) on a tilted stage. Particles lie at any angle about the normal of the ice."""
    turns = np.random.default_rng(0).uniform(0, 360, len(poses))
    angles = np.column_stack([turns, np.full(len(poses), tilt_deg)])
    return Rotation.from_euler("zy", angles, degrees=True).as_matrix() @ poses


def _drawn_views(directions: np.ndarray, weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(m, 3) symmetry mates of views drawn by weight: all of them, if they are few and equal."""
    x, y, z = directions.T
    # Drawing at even steps along rings of the sphere leaves less to chance than a random draw.
    order = np.argsort(np.rint(_RINGS * z / 2) + np.arctan2(y, x) / (2 * np.pi))
    shares = weights[order] / weights.sum(dtype=float)
    draws = np.arange(min(round(1 / np.sum(shares**2)) * len(group), _MOST_VIEWS))
    rows = order[np.searchsorted(np.cumsum(shares, dtype=float), (draws + 0.5) / len(draws))]
    return np.einsum("ni,nij->nj", directions[rows], group[draws % len(group)])


def _slice_counts(views: np.ndarray, shell: float) -> np.ndarray:
    """(points,) how many central slices, one voxel thick, pass through each point of a shell."""
    count = min(round(2 * np.pi * shell**2), _MOST_POINTS)
    points = (shell * spread_directions(2 * count)[:count]).astype(np.float32)
    normals = views.T.astype(np.float32)
    blocks = (points[start : start + _BLOCK] for start in range(0, count, _BLOCK))
    return np.concatenate([np.count_nonzero(np.abs(b @ normals) < 0.5, axis=1) for b in blocks])
