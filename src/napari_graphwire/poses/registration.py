"""Bring two sets of poses into one frame, by any rotation and in either hand."""

import numpy as np

from napari_graphwire.core.geometry import nearest_rotations, other_hand
from napari_graphwire.core.symmetry import pose_errors_deg
from napari_graphwire.poses.pose_graph import NEAR_DEG

_PROBES, _JUDGES, _NEAR_DEG = 120, 300, 25.0


def register_poses(
    found: np.ndarray, true: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Errors in degrees (count,) and `found` in the frame of `true`; NaN where either has NaN."""
    known = np.flatnonzero(np.isfinite(found + true).all(axis=(1, 2)))
    errors = np.full(len(found), np.nan)
    if not len(known):
        return errors, found
    rows = np.random.default_rng(0).permutation(known)[: 10 * _JUDGES]
    options = [
        poses @ common_frame(poses[rows], true[rows], group) for poses in (found, other_hand(found))
    ]
    best = max(options, key=lambda p: _closeness(pose_errors_deg(p[rows], true[rows], group)).sum())
    errors[known] = pose_errors_deg(best[known], true[known], group)
    return errors, best


def share_agreeing(first: np.ndarray, second: np.ndarray, group: np.ndarray) -> float:
    """The share of two solutions' (count, 3, 3) poses that lie near each other in one frame."""
    return float(np.mean(register_poses(first, second, group)[0] < NEAR_DEG))


def _closeness(errors_deg: np.ndarray) -> np.ndarray:
    return np.exp(-((errors_deg / _NEAR_DEG) ** 2))


def common_frame(found: np.ndarray, true: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The rotation that most pairs vote for, then a robust least-squares fit."""
    votes = found.transpose(0, 2, 1) @ true
    judges = (votes[:_JUDGES, None] @ group).reshape(-1, 9)
    traces = votes[:_PROBES].reshape(-1, 9) @ judges.T
    frame = votes[np.sum(traces > 1 + 2 * np.cos(np.radians(_NEAR_DEG)), axis=1).argmax()]
    mates = votes[:, None] @ group
    for _ in range(6):
        nearest = mates[np.arange(len(votes)), np.einsum("nsij,ij->ns", mates, frame).argmax(1)]
        weight = _closeness(pose_errors_deg(nearest, frame[None], np.eye(3)[None]))
        frame = nearest_rotations(np.einsum("n,nij->ij", weight, nearest))
    return frame
