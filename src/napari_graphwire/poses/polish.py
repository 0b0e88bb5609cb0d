"""Gauss-Newton steps on each particle's three angles and two shifts, free of any grid."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import inner, kernel
from napari_graphwire.images.fourier import axis_indices, axis_phases
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import (
    OVERSAMPLING,
    cell_scratch,
    locate,
    read_cells,
    slice_points,
)
from napari_graphwire.poses.fits import Fits, Priors

_MAX_TURN, _MAX_SHIFT = 0.15, 0.02  # the longest step, in radians and as a fraction of the box
_LONGEST_STEP = np.array([_MAX_TURN] * 3 + [_MAX_SHIFT] * 2)
_TURN_STIFFNESS = 0.5 / _MAX_TURN**2 / 4  # keeps a step finite where the map has no features
_BACK_OFF = 3  # a step that lowered the likelihood is divided by this
_SMALL_GAIN = 0.2  # a step that promises less log likelihood is the last, and is taken untested
_CHUNK = 256  # so many points' intermediate arrays stay in a core's first cache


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
    best_poses, best_shifts = fits.poses.astype(np.float32), fits.shifts.astype(np.float32)
    best_score = np.full(len(fits), -np.inf)
    best_contrast, variance = np.ones(len(fits)), np.zeros(len(fits))
    rows, move = np.arange(len(fits)), np.zeros((len(fits), 5))
    poses, shifts = best_poses.copy(), best_shifts.copy()
    for steps_left in range(steps, -1, -1):
        own = part if len(rows) == len(part) else part.part(rows)
        gram = model_products(own, poses, shifts, grid).astype(float)
        contrast, score = priors.scored(gram[:, 5, 6], gram[:, 5, 5])
        away = np.subtract(shifts, centres[rows], dtype=float)
        score -= priors.shift_penalty(away)
        proposal, spread, gain = found = np.empty_like(move), *np.empty((2, len(rows)))
        _newton_steps(gram, contrast, away, priors.shift_stiffness(away), np.empty((6, 8)), found)
        better = score > best_score[rows]
        at = rows[better]
        best_poses[at], best_shifts[at] = poses[better], shifts[better]
        best_score[at], best_contrast[at] = score[better], contrast[better]
        variance[at] = spread[better]
        if not steps_left:
            break
        move = np.where(better[:, None], proposal, move / _BACK_OFF)
        poses = Rotation.from_rotvec(-move[:, :3]).as_matrix().astype(np.float32) @ best_poses[rows]
        shifts = best_shifts[rows] + move[:, 3:].astype(np.float32)
        is_last = better & (gain < _SMALL_GAIN)
        at = rows[is_last]
        best_poses[at], best_shifts[at] = poses[is_last], shifts[is_last]
        best_score[at] += gain[is_last]
        rest = ~is_last
        rows, move, poses, shifts = rows[rest], move[rest], poses[rest], shifts[rest]
        if not len(rows):
            break
    return replace(
        fits,
        poses=best_poses,
        shifts=best_shifts,
        contrast=best_contrast,
        score=best_score,
        marginal=fits.marginal + best_score - fits.score,
        shift_variance=variance,
    )


@kernel
def _newton_steps(
    gram: np.ndarray,
    contrast: np.ndarray,
    away: np.ndarray,
    stiffness: np.ndarray,
    system: np.ndarray,
    found: tuple,
) -> None:
    """Fill in (n, 5) steps, each shift's variance, and the log likelihood that each step promises.

    The columns of `system` are the curvature, the slope, and a unit vector for each shift. Its
    last row keeps the slope.
    """
    steps, variance, gain = found
    for n in range(len(gram)):
        for a in range(5):
            for b in range(5):
                system[a, b] = contrast[n] * contrast[n] * gram[n, a, b]
            system[a, a] += _TURN_STIFFNESS if a < 3 else stiffness[n]
            pull = 0.0 if a < 3 else stiffness[n] * away[n, a - 3]
            system[a, 5] = contrast[n] * (gram[n, a, 6] - contrast[n] * gram[n, a, 5]) - pull
            system[a, 6], system[a, 7], system[5, a] = a == 3, a == 4, system[a, 5]
        for a in range(5):  # Gauss and Jordan; a positive definite matrix needs no pivoting.
            for b in range(a + 1, 8):
                scaled = system[a, b] / system[a, a]
                for row in range(5):
                    system[row, b] -= system[row, a] * scaled
                system[a, b] = scaled
        excess, gain[n] = 1.0, 0.0
        for a in range(5):
            gain[n] += system[a, 5] * system[5, a]
            excess = max(excess, abs(system[a, 5]) / _LONGEST_STEP[a])
        for a in range(5):
            steps[n, a] = system[a, 5] / excess
        gain[n] *= (2 - 1 / excess) / excess
        variance[n] = (system[3, 6] + system[4, 7]) / 4


@movable("slices")
def model_products(
    part: Observations, poses: np.ndarray, shifts: np.ndarray, grid: np.ndarray
) -> np.ndarray:
    """(n, 6, 7) real inner products among: five derivatives of the model, the model, the data."""
    gram = np.zeros((len(poses), 6, 7), np.float32)
    raw, rows = np.empty((8, _CHUNK), np.float32), np.empty((7, 2 * _CHUNK), np.float32)
    _gram(
        (part.spectra, part.transfer, axis_phases(shifts, part.shell), axis_indices(part.shell)),
        poses,
        grid.view(np.float32),
        slice_points(part.shell),
        (*cell_scratch(_CHUNK), raw, rows),
        gram,
    )
    return gram


@kernel
def _gram(
    particles: tuple,
    poses: np.ndarray,
    parts: np.ndarray,
    points: np.ndarray,
    scratch: tuple,
    gram: np.ndarray,
) -> None:
    """`parts` is the grid as float32."""
    (spectra, transfer, ramps, indices), (cell, place, found, raw, rows) = particles, scratch
    count, reach = points.shape[1], parts.shape[1] // 2
    for n in range(len(poses)):
        for start in range(0, count, _CHUNK):
            size = min(_CHUNK, count - start)
            part = slice(start, start + size)
            kx, ky, gain = points[0, part], points[1, part], transfer[n % len(transfer), part]
            locate(poses[n], kx, ky, reach, cell, place)
            read_cells(parts, cell, place, size, found)
            _along_x(found, place, gain, raw)
            _derivatives(raw, poses[n], kx, ky, rows)
            data, xs, ys = spectra[n, part], indices[0, part], indices[1, part]
            real, imag = rows[6], rows[6, size:]
            for p in range(size):
                datum = data[p] * ramps[n, 0, xs[p]] * ramps[n, 1, ys[p]]
                real[p], imag[p] = datum.real, datum.imag
            _add_products(rows, 2 * size, gram[n])
        for a in range(6):
            for b in range(a):
                gram[n, a, b] = gram[n, b, a]


@inner
def _along_x(found: np.ndarray, place: np.ndarray, gain: np.ndarray, raw: np.ndarray) -> None:
    """Fill `raw` with the model and its slopes by x, y and z: four real rows, four imaginary.

    A conjugate sample flips the imaginary value and the real slopes.
    """
    fx, sign = place[2], place[3]
    for source, target in enumerate((0, 2, 3)):
        own, real, imag = found[source], raw[target], raw[4 + target]
        for p in range(len(gain)):
            plain, flipped = gain[p], gain[p] * sign[p]
            low_real, low_imag = own[4 * p], own[4 * p + 1]
            real[p] = (flipped if source else plain) * (
                low_real + fx[p] * (own[4 * p + 2] - low_real)
            )
            imag[p] = (plain if source else flipped) * (
                low_imag + fx[p] * (own[4 * p + 3] - low_imag)
            )
    own, real, imag = found[0], raw[1], raw[5]
    for p in range(len(gain)):
        real[p] = gain[p] * sign[p] * (own[4 * p + 2] - own[4 * p])
        imag[p] = gain[p] * (own[4 * p + 3] - own[4 * p + 1])


@inner
def _derivatives(
    raw: np.ndarray, pose: np.ndarray, kx: np.ndarray, ky: np.ndarray, rows: np.ndarray
) -> None:
    """Fill six `rows` with the model's derivatives and the model: real parts, then imaginary."""
    size, fine = len(kx), np.float32(OVERSAMPLING)
    ux, uy, uz = fine * pose[0, 0], fine * pose[0, 1], fine * pose[0, 2]
    vx, vy, vz = fine * pose[1, 0], fine * pose[1, 1], fine * pose[1, 2]
    wx, wy, wz = fine * pose[2, 0], fine * pose[2, 1], fine * pose[2, 2]
    for c in range(2):
        own, other, at = raw[4 * c], raw[4 - 4 * c], c * size
        dx, dy, dz = raw[4 * c + 1], raw[4 * c + 2], raw[4 * c + 3]
        about_x, about_y, about_z = rows[0, at:], rows[1, at:], rows[2, at:]
        for p in range(size):
            along_z = wx * dx[p] + wy * dy[p] + wz * dz[p]
            about_x[p], about_y[p] = ky[p] * along_z, -kx[p] * along_z
            along_x = ux * dx[p] + uy * dy[p] + uz * dz[p]
            about_z[p] = kx[p] * (vx * dx[p] + vy * dy[p] + vz * dz[p]) - ky[p] * along_x
        by_x, by_y, model = rows[3, at:], rows[4, at:], rows[5, at:]
        quarter = np.float32(2 * np.pi if c else -2 * np.pi)
        for p in range(size):
            by_x[p], by_y[p], model[p] = (
                quarter * kx[p] * other[p],
                quarter * ky[p] * other[p],
                own[p],
            )


@inner
def _add_products(rows: np.ndarray, length: int, gram: np.ndarray) -> None:
    """Add to the upper triangle of `gram`. Each pass over the rows gives four products."""
    for a in range(0, 6, 2):
        first, second = rows[a], rows[a + 1]
        for b in range(a, 7, 2):
            c = min(b + 1, 6)
            third, fourth = rows[b], rows[c]
            ab = ac = nb = nc = np.float32(0)
            for p in range(length):
                ab += first[p] * third[p]
                ac += first[p] * fourth[p]
                nb += second[p] * third[p]
                nc += second[p] * fourth[p]
            gram[a, b] += ab
            gram[a + 1, b] += nb
            if c > b:
                gram[a, c] += ac
                gram[a + 1, c] += nc
