"""Viewing directions on the flat map of rot and tilt that RELION and cryoSPARC draw."""

import numpy as np
from scipy.spatial import KDTree

_BLUR_DEG = 10
_MOST_COUNTED = 30_000  # directions, symmetry mates included; more hardly change the picture


def from_angles(rot_deg: np.ndarray, tilt_deg: np.ndarray) -> np.ndarray:
    """(..., 3) directions."""
    rot, tilt = np.radians(rot_deg), np.radians(tilt_deg)
    return np.stack([np.sin(tilt) * np.cos(rot), np.sin(tilt) * np.sin(rot), np.cos(tilt)], -1)


def to_angles(directions: np.ndarray) -> np.ndarray:
    """(n, 2) rot and tilt in degrees."""
    x, y, z = directions.T
    return np.degrees(np.stack([np.arctan2(y, x), np.arccos(np.clip(z, -1, 1))], axis=-1))


def view_density(directions: np.ndarray, group: np.ndarray, places: np.ndarray) -> np.ndarray:
    """At (..., 3) places, that of (n, 3) directions and their mates; 1 is an even spread."""
    known = directions[np.isfinite(directions).all(axis=1)]
    known = known[:: len(known) * len(group) // _MOST_COUNTED + 1]
    mates = np.einsum("ni,sij->snj", known, group).reshape(-1, 3)
    if not len(mates):
        return np.zeros(places.shape[:-1])
    chord = 2 * np.sin(np.radians(_BLUR_DEG) / 2)
    counts = KDTree(mates).query_ball_point(places, chord, return_length=True)
    return np.asarray(counts) / (len(mates) * chord**2 / 4)


def lassoed(directions: np.ndarray, group: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """The rows of the directions that have a mate within an (n, 2) outline of rot and tilt."""
    from matplotlib.path import Path

    shape, inside = Path(outline), np.zeros(len(directions), bool)
    for rotation in group:
        inside |= shape.contains_points(to_angles(directions @ rotation))
    return np.flatnonzero(inside)


def nearest_view(directions: np.ndarray, group: np.ndarray, spot: np.ndarray) -> int:
    """The row of the direction that has a mate nearest to a (2,) rot and tilt."""
    closeness = np.max(directions @ (from_angles(*spot) @ group).T, axis=1)
    return int(np.nanargmax(closeness))
