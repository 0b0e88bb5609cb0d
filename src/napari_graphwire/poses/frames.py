"""Lay a map's poses onto those of another run, with its symmetry axes left in RELION's places."""

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import other_hand
from napari_graphwire.core.symmetry import pose_errors_deg, symmetry_group
from napari_graphwire.poses.pose_graph import NEAR_DEG
from napari_graphwire.poses.registration import common_frame

_HALF_TURN = np.diag([1.0, -1.0, -1.0])
_TWO_FOLD_OF_T = np.array([0, np.sqrt(2), 1]) / np.sqrt(3)


def turn_onto(
    poses: np.ndarray, symmetry: str, others: np.ndarray, other_symmetry: str
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Whether (count, 3, 3) `poses` need the other hand to lie on `others`, and then which turn.

    Also (count,) whether the two agree in some frame, which the turn reaches if the axes allow.
    """
    group, larger = symmetry_group(symmetry), symmetry_group(other_symmetry)
    options = []
    for flipped, own in enumerate((poses, other_hand(poses))):
        if len(larger) > len(group):
            turn = common_frame(own, others, larger)
            errors = pose_errors_deg(own @ turn, others, larger)
        else:
            turn = common_frame(others, own, group).T
            errors = pose_errors_deg(others @ turn.T, own, group)
        options.append((bool(flipped), _nearest_allowed(turn, symmetry), errors < NEAR_DEG))
    return max(options, key=lambda option: option[2].sum())


def _nearest_allowed(turn: np.ndarray, symmetry: str) -> np.ndarray:
    """Among the turns that take the group's axes onto each other."""
    group = symmetry_group(symmetry)
    if len(group) == 1:
        return turn
    if symmetry == "D2":
        allowed = symmetry_group("O")
    elif symmetry == "T":
        quarter = Rotation.from_rotvec(np.pi / 2 * _TWO_FOLD_OF_T).as_matrix()
        allowed = np.concatenate([group, group @ quarter])
    elif symmetry[0] == "D":
        between = Rotation.from_euler("z", np.pi / int(symmetry[1:])).as_matrix()
        allowed = np.concatenate([group, group @ between])
    elif symmetry[0] == "C":
        flips = np.array([np.eye(3), _HALF_TURN])
        a, b, c, d = (turn @ flips)[:, :2, :2].reshape(2, 4).T
        spins = Rotation.from_rotvec(np.outer(np.arctan2(c - b, a + d), [0, 0, 1]))
        allowed = spins.as_matrix() @ flips
    else:
        allowed = group
    return allowed[np.einsum("sij,ij->s", allowed, turn).argmax()]


def centre_between(poses: np.ndarray, moves: np.ndarray, symmetry: str) -> np.ndarray:
    """(3,) how far a map lies from another, by the (count, 2) differences of their origins.

    It has a part only along an axis that the symmetry leaves free.
    """
    group = symmetry_group(symmetry)
    axes = (poses @ group.mean(axis=0))[:, :2]
    weight, centre = np.ones(len(moves)), np.zeros(3)
    for _ in range(4):  # least absolute errors, by reweighting
        rows = (axes * weight[:, None, None]).reshape(-1, 3)
        normal = rows.T @ axes.reshape(-1, 3) + 1e-6 * np.eye(3)
        centre = np.linalg.solve(normal, rows.T @ moves.ravel())
        weight = 1 / (np.linalg.norm(moves - axes @ centre, axis=1) + 0.1)
    return centre
