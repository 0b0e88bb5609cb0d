"""The poses that particles came with, on the symmetry axes that Graphwire uses."""

from weakref import WeakKeyDictionary

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.core.symmetry import symmetry_name
from napari_graphwire.io.cistem import came_from_cistem, from_cistems_axes
from napari_graphwire.io.cryosparc import on_cryosparcs_axes, rows_from_cs

_ROUNDING = 1e-5  # in a matrix entry, from single precision or six decimals
_known: WeakKeyDictionary[Particles, np.ndarray | None] = WeakKeyDictionary()


def poses_on_our_axes(particles: Particles, symmetry: str) -> np.ndarray | None:
    """(count, 3, 3) poses on RELION's axes for this group, NaN where a particle has none.

    None if the table has no real angles. The hand is kept, and so is the frame unless the input's
    program sets the group on other axes: cryoSPARC for odd Dn, and cisTEM for T.
    """
    poses = _real_poses(particles)
    if poses is None:
        return None
    symmetry = symmetry_name(symmetry)
    if came_from_cistem(particles):
        return from_cistems_axes(poses, symmetry)
    theirs = rows_from_cs(particles)
    if not theirs.any():
        return poses
    return np.where(theirs[:, None, None], on_cryosparcs_axes(poses, symmetry, back=True), poses)


def has_given_poses(particles: Particles) -> bool:
    """Whether `poses_on_our_axes` gives any."""
    return _real_poses(particles) is not None


def _real_poses(particles: Particles) -> np.ndarray | None:
    """Read-only, and kept while the particles are, since napari asks after every click."""
    if particles not in _known:
        _known[particles] = _without_placeholders(particles)
    return _known[particles]


def _without_placeholders(particles: Particles) -> np.ndarray | None:
    """None if no real pose is left.

    Three angles of zero stand for no pose. One view for all is what picking and 2D classification
    leave, with a tilt of 0, or of 90 degrees for filaments.
    """
    if particles.poses is None:
        return None
    poses = np.array(particles.poses, float)
    known = np.isfinite(poses).all(axis=(1, 2))
    known &= np.abs(poses - np.eye(3)).max(axis=(1, 2)) > _ROUNDING
    if not known.any() or np.ptp(poses[known, 2], axis=0).max() < _ROUNDING:
        return None
    poses[~known], poses.flags.writeable = np.nan, False
    return poses
