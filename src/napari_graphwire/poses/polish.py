"""Gauss-Newton steps on each particle's three angles and two shifts, free of any grid."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.compute.kernels import kernel
from napari_graphwire.images.fourier import half_disc
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import OVERSAMPLING, locate
from napari_graphwire.poses.fits import Fits, Priors

_MAX_TURN, _MAX_SHIFT = 0.15, 0.02  # the longest step, in radians and as a fraction of the box


def polish(
    part: Observations,
    fits: Fits,
    centres: np.ndarray,
    grid: np.ndarray,
    priors: Priors,
    steps: int,
) -> Fits:
    """Improve `fits` by Gauss-Newton steps, and undo any step that lowers the likelihood. `centres`
    (count, 2) are the means of the shifts' prior.
    """
    stiffness = np.full((len(fits), 5), 0.5 / _MAX_TURN**2 / 4)
    limit = np.array([_MAX_TURN] * 3 + [_MAX_SHIFT] * 2)
    poses, shifts = fits.poses.astype(np.float32), fits.shifts.astype(np.float32)
    best_poses, best_shifts = poses.copy(), shifts.copy()
    best_score = np.full(len(fits), -np.inf)
    best_contrast, variance = np.ones(len(fits)), np.zeros(len(fits))
    move = np.zeros((len(fits), 5))
    for _ in range(steps + 1):
        poses = Rotation.from_rotvec(-move[:, :3]).as_matrix().astype(np.float32) @ best_poses
        shifts = best_shifts + move[:, 3:].astype(np.float32)
        gram = _gram(part.spectra, part.transfer, poses, shifts, grid, half_disc(part.shell))
        gram = gram.astype(float)
        contrast, score = priors.scored(gram[:, 5, 6], gram[:, 5, 5])
        score -= priors.shift_penalty(shifts - centres)
        stiffness[:, 3:] = priors.shift_stiffness(shifts - centres)[:, None]
        slope = contrast[:, None] * (gram[:, :5, 6] - contrast[:, None] * gram[:, :5, 5])
        slope[:, 3:] -= stiffness[:, 3:] * (shifts - centres)
        curvature = contrast[:, None, None] ** 2 * gram[:, :5, :5] + stiffness[:, None] * np.eye(5)
        inverse = np.linalg.inv(curvature)
        proposal = np.einsum("nij,nj->ni", inverse, slope)
        proposal /= np.maximum(np.abs(proposal / limit).max(axis=1, keepdims=True), 1)
        better = score > best_score
        best_poses[better], best_shifts[better] = poses[better], shifts[better]
        best_score[better], best_contrast[better] = score[better], contrast[better]
        variance[better] = (inverse[better, 3, 3] + inverse[better, 4, 4]) / 4
        move = np.where(better[:, None], proposal, move / 3)
    return replace(
        fits,
        poses=best_poses,
        shifts=best_shifts,
        contrast=best_contrast,
        score=best_score,
        shift_variance=variance,
    )


@kernel
def _gram(
    spectra: np.ndarray,
    transfer: np.ndarray,
    poses: np.ndarray,
    shifts: np.ndarray,
    grid: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """(n, 6, 7) real inner products among: five derivatives of the model, the model, the data."""
    count, reach = len(points), grid.shape[2] - 1
    gram = np.empty((len(poses), 6, 7), np.float32)
    rows = np.empty((7, 2 * count), np.float32)
    raw = np.empty((2, 4, count), np.float32)
    ramps = np.empty((2, 2 * reach + 1), np.complex64)
    kx, ky = points[:, 0].astype(np.float32), points[:, 1].astype(np.float32)
    turn, fine, one = np.float32(2 * np.pi), np.float32(OVERSAMPLING), np.uint32(1)
    parts = grid.view(np.float32)
    for n in range(len(poses)):
        pose, gain = poses[n], transfer[n % len(transfer)]
        for axis in range(2):
            unit = np.exp(-2j * np.pi * shifts[n, axis])
            value = np.exp(2j * np.pi * shifts[n, axis] * reach)
            for k in range(2 * reach + 1):
                ramps[axis, k] = value
                value *= unit
        for p in range(count):
            i, j, k, fz, fy, fx, sign = locate(pose, points[p, 0], points[p, 1], reach)
            for c in range(2):
                low = np.uint32(2 * k + c)
                high = np.uint32(low + 2)
                v00, v01 = parts[i, j, low], parts[i, j + one, low]
                v10, v11 = parts[i + one, j, low], parts[i + one, j + one, low]
                d00, d01 = parts[i, j, high] - v00, parts[i, j + one, high] - v01
                d10, d11 = parts[i + one, j, high] - v10, parts[i + one, j + one, high] - v11
                v00, v01, v10, v11 = v00 + fx * d00, v01 + fx * d01, v10 + fx * d10, v11 + fx * d11
                v0, v1 = v00 + fy * (v01 - v00), v10 + fy * (v11 - v10)
                d0, d1 = d00 + fy * (d01 - d00), d10 + fy * (d11 - d10)
                # A conjugate sample flips the imaginary value and the real slopes.
                slope = np.float32(1) if c else sign
                raw[c, 0, p] = (v0 + fz * (v1 - v0)) * sign * slope
                raw[c, 1, p] = slope * (d0 + fz * (d1 - d0))
                raw[c, 2, p] = slope * (v01 - v00 + fz * (v11 - v10 - v01 + v00))
                raw[c, 3, p] = slope * (v1 - v0)
            x, y = np.uint32(points[p, 0] + reach), np.uint32(points[p, 1] + reach)
            datum = spectra[n, p] * ramps[0, x] * ramps[1, y]
            rows[6, p], rows[6, count + p] = datum.real, datum.imag
        for c in range(2):
            out, own, other = rows[:, c * count :], raw[c], raw[1 - c]
            quarter = turn if c else -turn
            for p in range(count):
                g = gain[p] * fine
                along_x = pose[0, 0] * own[1, p] + pose[0, 1] * own[2, p] + pose[0, 2] * own[3, p]
                along_y = pose[1, 0] * own[1, p] + pose[1, 1] * own[2, p] + pose[1, 2] * own[3, p]
                along_z = pose[2, 0] * own[1, p] + pose[2, 1] * own[2, p] + pose[2, 2] * own[3, p]
                out[0, p] = g * ky[p] * along_z
                out[1, p] = -g * kx[p] * along_z
                out[2, p] = g * (kx[p] * along_y - ky[p] * along_x)
                out[3, p] = quarter * gain[p] * kx[p] * other[0, p]
                out[4, p] = quarter * gain[p] * ky[p] * other[0, p]
                out[5, p] = gain[p] * own[0, p]
        for a in range(6):
            for b in range(a, 7):
                total = np.float32(0)
                for p in range(2 * count):
                    total += rows[a, p] * rows[b, p]
                gram[n, a, b] = total
                if b < 6:
                    gram[n, b, a] = total
    return gram
