"""Bring two sets of poses, or two maps, into one frame: any rotation, either hand."""

import numpy as np
from scipy import fft, ndimage, optimize
from scipy.spatial.transform import Rotation

from napari_graphwire.geometry import nearest_rotations, other_hand, random_poses
from napari_graphwire.images.fourier import centre_distance, resample
from napari_graphwire.symmetry import pose_errors_deg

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
        poses @ _common_frame(poses[rows], true[rows], group)
        for poses in (found, other_hand(found))
    ]
    best = max(options, key=lambda p: _closeness(pose_errors_deg(p[rows], true[rows], group)).sum())
    errors[known] = pose_errors_deg(best[known], true[known], group)
    return errors, best


def _closeness(errors_deg: np.ndarray) -> np.ndarray:
    return np.exp(-((errors_deg / _NEAR_DEG) ** 2))


def _common_frame(found: np.ndarray, true: np.ndarray, group: np.ndarray) -> np.ndarray:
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


def align_map(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """`moving` on the grid of `fixed`, at its best rotation, hand and shift.

    Both are cubes with the same field of view.
    """
    moving = resample(moving, len(fixed), 3)
    rough = _Overlap(moving, fixed, 6)
    rotations = random_poses(6000, np.random.default_rng(0))
    frames = np.concatenate([rotations, -rotations])
    scores = np.concatenate([rough.scores(block) for block in np.array_split(frames, 24)])
    starts = [rough.climb(frames[i], np.zeros(3)) for i in np.argsort(-scores)[:8]]
    fine = _Overlap(moving, fixed, min(12, len(fixed) // 2 - 1))
    frame, shift = max(starts, key=lambda start: fine.scores(start[0][None], start[1])[0])
    frame, shift = fine.climb(frame, shift)
    # Moved on a finer grid, where splines lose little at high frequency.
    box = len(fixed)
    centre_fixed, centre_moving = (
        box // 2 + box * c for c in (fine.centre_fixed + shift, fine.centre_moving)
    )
    offset = 2 * (centre_moving - frame.T @ centre_fixed - box // 2) + box
    doubled = resample(moving, 2 * box, 3)
    return ndimage.affine_transform(doubled, 2 * frame.T, offset, (box,) * 3, order=3)


class _Overlap:
    """Mean shell correlation of two maps about their centres of mass, in array axis order."""

    def __init__(self, moving: np.ndarray, fixed: np.ndarray, shell: int) -> None:
        self.centre_moving, self.moving = _centred_transform(moving, shell)
        self.centre_fixed, transform = _centred_transform(fixed, shell)
        axis = np.arange(-shell, shell + 1)
        points = np.stack(np.meshgrid(axis, axis, axis[shell:], indexing="ij"), -1).reshape(-1, 3)
        radius = np.rint(np.linalg.norm(points, axis=1)).astype(int)
        inside = (radius >= 1) & (radius <= shell)
        self.points, radius = points[inside], radius[inside]
        target, own = self._sample(transform, self.points), self._sample(self.moving, self.points)
        norms = np.bincount(radius, np.abs(target) ** 2) * np.bincount(radius, np.abs(own) ** 2)
        self.target = target.conj() / (np.sqrt(norms[radius]) * shell + 1e-30)

    @staticmethod
    def _sample(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
        places = np.moveaxis(3 * points + len(transform) // 2, -1, 0)
        return ndimage.map_coordinates(transform, places, order=1)

    def scores(self, frames: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        phase = 1 if shift is None else np.exp(-2j * np.pi * self.points @ shift)
        return (self._sample(self.moving, self.points @ frames) @ (self.target * phase)).real

    def climb(self, frame: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def placing(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return frame @ Rotation.from_rotvec(x[:3]).as_matrix(), shift + x[3:] / 4

        def cost(x: np.ndarray) -> float:
            turned, moved = placing(x)
            return -float(self.scores(turned[None], moved)[0])

        options = {"eps": 2e-3, "maxiter": 20}
        return placing(optimize.minimize(cost, np.zeros(6), method="BFGS", options=options).x)


def _centred_transform(volume: np.ndarray, shell: int) -> tuple[np.ndarray, np.ndarray]:
    """The centre of mass in box shares, and the transform about it, three times oversampled."""
    box = 2 * shell + 4
    small = resample(volume, box, 3)
    small = small - np.median(small[centre_distance(box, 3) > 0.45 * box])
    mass = np.maximum(small - 0.2 * small.max(), 0) + 1e-30
    centre = (np.array(ndimage.center_of_mass(mass)) - box // 2) / box
    spectrum = fft.fftn(fft.ifftshift(np.pad(small, box)))
    return centre, fft.fftshift(ndimage.fourier_shift(spectrum, -centre * box))
