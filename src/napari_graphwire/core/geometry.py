"""Poses, in RELION's conventions.

A pose is a 3 x 3 matrix whose rows are the image's x axis, its y axis and the viewing direction,
in the volume's (x, y, z) frame. Arrays are indexed [y, x] and [z, y, x], and the centre of a box
of size n is pixel n // 2. An origin is the (x, y) shift that centres a particle.
"""

import numpy as np
from scipy.spatial.transform import Rotation


def poses_from_euler(degrees: np.ndarray) -> np.ndarray:
    """(n, 3) RELION rot, tilt and psi to (n, 3, 3) poses."""
    return Rotation.from_euler("ZYZ", np.array(degrees, float), degrees=True).inv().as_matrix()


def euler_from_poses(poses: np.ndarray) -> np.ndarray:
    """(n, 3, 3) poses to (n, 3) RELION rot, tilt and psi in degrees."""
    poses = np.array(poses, float)
    # One Newton step removes single precision's skew, for which scipy would take an SVD of each.
    rotations = Rotation.from_matrix(1.5 * poses - 0.5 * poses @ poses.swapaxes(1, 2) @ poses).inv()
    x, y, z, w = rotations.as_quat().T
    # Half-angle form, which stays exact at the poles where rot and psi merge.
    total, difference = np.arctan2(z, w), np.arctan2(-x, y)
    tilt = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
    degrees = np.degrees(np.stack([total + difference, tilt, total - difference], axis=1))
    degrees[:, ::2] = (degrees[:, ::2] + 180) % 360 - 180
    return degrees


def random_poses(count: int, rng: np.random.Generator) -> np.ndarray:
    return Rotation.from_quat(rng.standard_normal((count, 4))).as_matrix()


def in_plane(angle: np.ndarray, mirrored: np.ndarray | bool = False) -> np.ndarray:
    """(n, 3, 3) factors that, left of a pose, flip its image's y and then turn it from x to y."""
    cos, sin = np.cos(angle), np.sin(angle)
    sign = np.where(mirrored, -1.0, 1.0) * np.ones_like(cos)
    zero = np.zeros_like(cos)
    entries = [cos, -sin * sign, zero, sin, cos * sign, zero, zero, zero, sign]
    return np.stack(entries, axis=-1).reshape(*cos.shape, 3, 3)


def nearest_in_plane(first: np.ndarray, second: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
    """The angles, in radians, for which `in_plane(angle, mirrored) @ second` is nearest `first`."""
    xx, xy, yx, yy = (
        np.einsum("ni,ni->n", first[:, a], second[:, b]) for a in (0, 1) for b in (0, 1)
    )
    sign = np.where(mirrored, -1, 1)
    return np.arctan2(yx - sign * xy, xx + sign * yy)


def spread_directions(count: int) -> np.ndarray:
    """(count, 3) unit vectors spread evenly over the sphere, from +z down to -z."""
    index = np.arange(count)
    z = 1 - (2 * index + 1) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * index
    ring = np.sqrt(1 - z**2)
    return np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), z], axis=1)


def poses_along(directions: np.ndarray) -> np.ndarray:
    """Poses with the given (n, 3) viewing directions and psi = 0."""
    x, y, z = directions.T
    angles = [np.arctan2(y, x), np.arccos(np.clip(z, -1, 1)), np.zeros(len(z))]
    return poses_from_euler(np.degrees(np.stack(angles, axis=1)))


def nearest_rotations(matrices: np.ndarray) -> np.ndarray:
    """The rotation closest to each (..., 3, 3) matrix."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def other_hand(poses: np.ndarray) -> np.ndarray:
    """The poses that give the same images of the map inverted through its centre.

    Inversion commutes with every rotation, so the symmetry axes stay where they are.
    """
    return poses * np.array([-1, -1, 1], poses.dtype)[:, None]


def arccos_deg(cosine: np.ndarray) -> np.ndarray:
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))
