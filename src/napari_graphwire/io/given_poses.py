"""The poses that particles came with, on the symmetry axes that Graphwire uses."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from napari_graphwire.core.particles import Particles
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group, symmetry_name
from napari_graphwire.core.symmetry_axes import group_of_turns
from napari_graphwire.io.cistem import came_from_cistem, from_cistems_axes
from napari_graphwire.io.cryosparc import on_cryosparcs_axes, rows_from_cs

_ROUNDING = 1e-5  # in a matrix entry, from single precision or six decimals
_MOST_COPIES = 5000
_known: WeakKeyDictionary[Particles, np.ndarray | None] = WeakKeyDictionary()
_expansions: "WeakKeyDictionary[Particles, Expansion | None]" = WeakKeyDictionary()


class Expansion(NamedTuple):
    """A symmetry expansion's group, and for each row one row of its image, drawn at random."""

    group: str
    chosen: np.ndarray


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


def expansion_of(particles: Particles) -> Expansion | None:
    """Of a table that lists its images several times, at poses that a point group relates."""
    if particles not in _expansions:
        _expansions[particles] = _expansion(particles)
    return _expansions[particles]


def _expansion(particles: Particles) -> Expansion | None:
    if (poses := _real_poses(particles)) is None or "rlnImageName" not in particles.table:
        return None
    image = pd.factorize(particles.table["rlnImageName"])[0]
    order = np.random.default_rng(0).permutation(len(image))
    chosen = order[np.unique(image[order], return_index=True)[1]][image]
    copies = np.flatnonzero(chosen != np.arange(len(image)))
    if 3 * len(copies) < len(image):
        return None
    copies = copies[:: -(-len(copies) // _MOST_COPIES)]
    degrees = pose_errors_deg(poses[copies], poses[chosen[copies]], symmetry_group("C1"))
    group = group_of_turns(degrees, int(np.bincount(image).max()))
    return Expansion(group, chosen) if group else None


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
