"""Point groups on RELION's axes, and angles that respect them."""

import re
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.geometry import arccos_deg

MAX_FOLD = 60
_GOLDEN = (1 + np.sqrt(5)) / 2
_POLYHEDRAL = {
    "T": [(3, (0, 0, 1)), (2, (0, np.sqrt(2), 1))],
    "O": [(4, (0, 0, 1)), (3, (1, 1, 1))],
    "I": [(2, (0, 0, 1)), (5, (1, 0, _GOLDEN)), (3, (0, 1, _GOLDEN**2))],
}
# RELION's other settings of I, each as the turn of its axes from I2's.
_TO_FIVE_FOLD = np.arctan(1 / _GOLDEN)
_ICOSAHEDRAL = {"I1": (0, 0, np.pi / 2), "I3": (0, -_TO_FIVE_FOLD, 0), "I4": (0, _TO_FIVE_FOLD, 0)}
# Off every symmetry axis and mirror plane; the asymmetric unit is the cell around it.
UNIT_CENTRE = np.array([0.2, 0.09, 1.0])


def symmetry_name(name: str) -> str:
    """The standard spelling of a point group, such as "D2" for " d2"."""
    text = name.strip().upper()
    match = re.fullmatch(r"([CD])([0-9]{1,3})", text)
    if match and 1 <= int(match[2]) <= MAX_FOLD:
        return f"{match[1]}{int(match[2])}"
    if text in (*_POLYHEDRAL, *_ICOSAHEDRAL, "I2"):
        return text.replace("I2", "I")
    raise GraphwireError(
        f"Unknown symmetry {name!r}. Use Cn or Dn with n from 1 to {MAX_FOLD}, T, O, I, "
        "or I1 to I4."
    )


@cache
def symmetry_group(name: str) -> np.ndarray:
    """(order, 3, 3) rotations, identity first. `pose @ rotation` shows the same image as `pose`."""
    name = symmetry_name(name)
    if name in _ICOSAHEDRAL:
        turn = Rotation.from_rotvec(_ICOSAHEDRAL[name]).as_matrix()
        turned = turn @ symmetry_group("I") @ turn.T
        turned[0], turned.flags.writeable = np.eye(3), False
        return turned
    axes = _POLYHEDRAL.get(name) or [(int(name[1:]), (0, 0, 1))]
    if name[0] == "D":
        axes = [*axes, (2, (1, 0, 0))]
    generators = [
        Rotation.from_rotvec(2 * np.pi / fold * np.divide(axis, np.linalg.norm(axis))).as_matrix()
        for fold, axis in axes
    ]
    group = [np.eye(3)]
    for member in group:
        for generator in generators:
            product = member @ generator
            if np.abs(np.array(group) - product).max(axis=(1, 2)).min() > 1e-6:
                group.append(product)
    rotations = np.array(group)
    rotations.flags.writeable = False
    return rotations


def nearest_mates(reference: np.ndarray, directions: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each of (n, 3) `directions`, the index of the rotation taking it nearest `reference`."""
    pairs = directions[:, :, None] * np.broadcast_to(reference, directions.shape)[:, None, :]
    return np.argmax(pairs.reshape(-1, 9) @ group.reshape(-1, 9).T.astype(pairs.dtype), axis=1)


def into_asymmetric_unit(poses: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The symmetry mates of (n, 3, 3) poses whose directions lie in one asymmetric unit."""
    if len(group) == 1:
        return poses.copy()
    return poses @ group[nearest_mates(UNIT_CENTRE, poses[:, 2], group)].astype(poses.dtype)


def view_angles_deg(
    first: np.ndarray, second: np.ndarray, mirrored: np.ndarray, group: np.ndarray
) -> np.ndarray:
    """Angles between (n, 3) directions, `second` reversed where mirrored, up to symmetry."""
    sign = np.where(mirrored, np.int8(-1), np.int8(1))
    if len(group) > 1:
        mates = nearest_mates(first, sign[:, None] * second, group)
        second = np.einsum("ni,nij->nj", second, group[mates])
    return arccos_deg(sign * np.einsum("ni,ni->n", first, second, dtype=float))


def pose_errors_deg(first: np.ndarray, second: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Rotation angles between (n, 3, 3) poses that share a frame, up to symmetry."""
    return arccos_deg((mate_traces(first, second, group).max(axis=1) - 1) / 2)


def mate_traces(first: np.ndarray, second: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(n, group) traces of the rotations from `first` to each mate of `second`; 3 where equal."""
    return (second.transpose(0, 2, 1) @ first).reshape(-1, 9) @ group.reshape(-1, 9).T
