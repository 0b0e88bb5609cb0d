"""Lay one map onto another, at its best rotation, hand and shift."""

import numpy as np
from scipy import fft, ndimage, optimize
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.images.fourier import centre_distance, resample

_ROUGH_SHELL = 6  # every rotation is tried up to this shell
_ROTATIONS = 6000  # about 12 degrees apart
_CLIMBS = 8  # so many of the best are improved by gradient steps
_FINE_SHELL = 12  # the winner is chosen and improved up to this shell
_MASS_LEVEL = 0.2  # density below this share of the peak does not move the centre of mass


def align_map(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """`moving` on the grid of `fixed`, at its best rotation, hand and shift.

    Both are cubes with the same field of view.
    """
    moving = resample(moving, len(fixed), 3)
    rough = _Overlap(moving, fixed, _ROUGH_SHELL)
    rotations = random_poses(_ROTATIONS, np.random.default_rng(0))
    frames = np.concatenate([rotations, -rotations])
    scores = np.concatenate([rough.scores(block) for block in np.array_split(frames, 24)])
    starts = [rough.climb(frames[i], np.zeros(3)) for i in np.argsort(-scores)[:_CLIMBS]]
    fine = _Overlap(moving, fixed, min(_FINE_SHELL, len(fixed) // 2 - 1))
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
        shells = np.rint(np.linalg.norm(points, axis=1)).astype(int)
        inside = (shells >= 1) & (shells <= shell)
        self.points, shells = points[inside], shells[inside]
        target, own = self._sample(transform, self.points), self._sample(self.moving, self.points)
        norms = np.bincount(shells, np.abs(target) ** 2) * np.bincount(shells, np.abs(own) ** 2)
        self.target = target.conj() / (np.sqrt(norms[shells]) * shell + 1e-30)

    @staticmethod
    def _sample(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
        places = np.moveaxis(3 * points + len(transform) // 2, -1, 0)
        return ndimage.map_coordinates(transform, places, order=1)

    def scores(self, frames: np.ndarray, shift: np.ndarray | None = None) -> np.ndarray:
        phase = 1 if shift is None else np.exp(-2j * np.pi * self.points @ shift)
        return (self._sample(self.moving, self.points @ frames) @ (self.target * phase)).real

    def climb(self, frame: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def placement(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return frame @ Rotation.from_rotvec(x[:3]).as_matrix(), shift + x[3:] / 4

        def cost(x: np.ndarray) -> float:
            turned, moved = placement(x)
            return -float(self.scores(turned[None], moved)[0])

        options = {"eps": 2e-3, "maxiter": 20}
        return placement(optimize.minimize(cost, np.zeros(6), method="BFGS", options=options).x)


def _centred_transform(volume: np.ndarray, shell: int) -> tuple[np.ndarray, np.ndarray]:
    """The centre of mass as fractions of the box, and the oversampled transform about it."""
    box = 2 * shell + 4
    small = resample(volume, box, 3)
    small = small - np.median(small[centre_distance(box, 3) > 0.45 * box])
    mass = np.maximum(small - _MASS_LEVEL * small.max(), 0) + 1e-30
    centre = (np.array(ndimage.center_of_mass(mass)) - box // 2) / box
    spectrum = fft.fftn(fft.ifftshift(np.pad(small, box)))
    return centre, fft.fftshift(ndimage.fourier_shift(spectrum, -centre * box))
