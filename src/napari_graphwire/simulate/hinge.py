"""A molecule with a hinge, so that each particle can have a conformation of its own."""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from napari_graphwire.images.fourier import shift_phases
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices

_ARM_MASS = 0.3
_DENSE = 0.2  # of the peak; less is solvent
_JOINT = 0.015  # the width over which the arm fades into the body, as a fraction of the box


class Hinge:
    """One end of a map's longest axis swings about its shortest."""

    def __init__(self, volume: np.ndarray, shell: int) -> None:
        box = len(volume)
        points = (np.moveaxis(np.indices(volume.shape)[::-1], 0, -1) - box // 2) / box
        dense = points[volume > _DENSE * volume.max()]
        self._axis, _, longest = np.linalg.eigh(np.cov(dense.T))[1].T
        cut = np.quantile(dense @ longest, 1 - _ARM_MASS)
        at_joint = np.argsort(np.abs(dense @ longest - cut))[: len(dense) // 10 + 1]
        self._pivot = dense[at_joint].mean(axis=0)
        arm = volume * expit((points @ longest - cut) / _JOINT)
        self._body, self._arm = volume_to_grid(volume - arm, shell), volume_to_grid(arm, shell)
        self._shell = shell

    def slices(self, poses: np.ndarray, swing_deg: np.ndarray) -> np.ndarray:
        """(n, points) spectra at (n, 3, 3) poses, with the arm at (n,) angles."""
        turns = Rotation.from_rotvec(np.outer(swing_deg, self._axis), degrees=True).as_matrix()
        moves = np.einsum("nij,nj->ni", poses[:, :2], self._pivot - turns @ self._pivot)
        arm = take_slices(self._arm, poses @ turns, self._shell) * shift_phases(moves, self._shell)
        return take_slices(self._body, poses, self._shell) + arm
