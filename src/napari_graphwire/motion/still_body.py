"""Hold the largest part of a moving molecule still.

Poses that fit a state best share its motion out between all its parts. A movie reads better, and
its maps are sharper, if each state is turned back until most of it lies on the mean.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.images.fourier import resample
from napari_graphwire.motion.modes import Modes
from napari_graphwire.motion.states import States

_ROUNDS = 25
_STILL = 0.3  # the quantile of the voxels' changes that counts as no change


def rigid_parts(modes: Modes, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's (modes, 6) turn in radians and move in fractions of the box, and the modes
    without them. A symmetric molecule can only turn about, and move along, a lone axis.
    """
    mean, box = modes.volumes[0], len(modes.mask)
    slopes = np.gradient(resample(mean, 2 * box, 3), 0.5 / box)[::-1]
    slope = np.stack(slopes, axis=-1)[::2, ::2, ::2] * modes.mask[..., None]
    points = np.moveaxis(np.indices(mean.shape)[::-1], 0, -1) / box - box // 2 / box
    free = group.mean(axis=0)
    rigid = -np.concatenate([np.cross(points, slope) @ free, slope @ free], axis=-1)
    inside = modes.mask > 0.5
    terms, changes = rigid[inside], modes.volumes[1:, inside].T
    steepness = np.linalg.norm(slope[inside], axis=1)
    weight = np.ones(len(terms))
    for _ in range(_ROUNDS):  # Voxels that still change count for less and less.
        parts = np.linalg.lstsq(terms.T * weight @ terms, terms.T * weight @ changes, 1e-8)[0]
        left = np.linalg.norm(changes - terms @ parts, axis=1)
        still = np.quantile(left, _STILL, weights=steepness, method="inverted_cdf")
        weight = 1 / (left**2 + still**2 + 1e-30)
    return parts.T, modes.volumes[1:] - np.moveaxis(rigid @ parts, -1, 0).astype(np.float32)


def held_still(states: States, parts: np.ndarray) -> States:
    """With the poses and shifts that go with the modes that `rigid_parts` leaves."""
    turn, move = np.split(states.coordinates @ parts, 2, axis=1)
    poses = states.poses @ Rotation.from_rotvec(turn).as_matrix().astype(np.float32)
    shifts = states.shifts - np.einsum("nij,nj->ni", states.poses[:, :2], move)
    return replace(states, poses=poses, shifts=shifts)
