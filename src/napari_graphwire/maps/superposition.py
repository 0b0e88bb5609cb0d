"""Lay one map onto another, at its best rotation, shift and scale in each hand.

Vectors are in array axis order, and lengths are fractions of a map's box. Bands are in cycles
across the molecule, so that the search does not depend on how much solvent is around it.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.images.fourier import centre_distance, last_shell, recentre, resample
from napari_graphwire.maps.fit_evidence import FitEvidence, weigh_evidence
from napari_graphwire.maps.fsc import crossing, signal_share

_ROUGH_CYCLES = 6  # every rotation, shift and scale is tried up to this band
_ROTATIONS = 6000  # about 12 degrees apart
_SHIFT_STEP = 1 / 13  # in diameters
_SHIFT_STEPS = (3, 5)  # from the centre, which a missing domain moves; more for a smaller part
_STARTS = 16  # in each hand, so many peaks of that search are refined
_STARTS_APART_DEG = 20
_ALIKE = 0.6  # two rotations of a molecule look alike above this correlation
_MOST_ALIKE = 4  # starts; else a symmetric molecule's copies of one peak would take every place
_FINEST_CYCLES = 32
_ROUNDS = ((_ROUGH_CYCLES, 800, 4), (12, 4000, 1), (_FINEST_CYCLES, 20_000, 1))
"""Each refinement's band, its number of Fourier samples, and the placements that it keeps."""
_STEPS = 12  # of Gauss-Newton in a round
_SCALE_SLACK = 1.12  # refinement may leave the scales that were tried by this factor
_OVERSAMPLING = 3  # of a transform, relative to the molecule's diameter
_MASS_LEVEL = 0.2  # density below this share of the peak does not move the centre of mass
_ENVELOPE_BLUR = 0.04  # in diameters; closes the gaps between helices and domains
_DIAMETER_IN_RADII = 2.6  # of gyration, as for a solid ball


class RigidFit(NamedTuple):
    """A point `r` from the moving map's centre lies at `scale * frame @ r + shift` in the fixed.

    `frame` is (3, 3), with a determinant of -1 for the mirror image.
    """

    frame: np.ndarray
    shift: np.ndarray
    scale: float


class Superposition(NamedTuple):
    """The best placement in each hand, and what their FSCs show."""

    as_given: RigidFit
    mirror_image: RigidFit
    evidence: FitEvidence


class Alignment(NamedTuple):
    """A moved map; whether it is the mirror image; and whether that hand is clearly the better."""

    volume: np.ndarray
    mirrored: bool
    hand_known: bool


def align_map(
    moving: np.ndarray, fixed: np.ndarray, half_map_fsc: np.ndarray | None = None
) -> Alignment:
    """`moving` on the grid of `fixed`, at its best rotation, hand and shift.

    Both are cubes with the same field of view. `half_map_fsc` is that of `fixed`.
    """
    box = len(fixed)
    moving = resample(moving, box, 3)
    as_given, mirror_image, evidence = RigidSearch(moving, fixed, half_map_fsc).run()
    frame, shift, _ = mirror_image if evidence.mirrored else as_given
    # Moved on a finer grid, where splines lose little at high frequency.
    offset = box - 2 * frame.T @ (box // 2 + box * shift)
    doubled = resample(moving, 2 * box, 3)
    volume = ndimage.affine_transform(doubled, 2 * frame.T, offset, (box,) * 3, order=3)
    return Alignment(volume, evidence.mirrored, evidence.hand_known)


class RigidSearch:
    """An exhaustive search at low resolution, whose peaks are refined at rising resolution."""

    def __init__(
        self, moving: np.ndarray, fixed: np.ndarray, half_map_fsc: np.ndarray | None = None
    ) -> None:
        self._moving, self._fixed = _Molecule(moving), _Molecule(fixed)
        self._signal = np.ones(last_shell(len(fixed)) + 1)
        if half_map_fsc is not None:
            resolved = max(3, int(crossing(half_map_fsc)))
            self._signal = signal_share(half_map_fsc)[: min(resolved + 1, len(self._signal))]
        finest = 1.3 * len(self._signal) * self._fixed.diameter
        self._moving_transform = _Transform(
            self._moving, np.clip(finest, _ROUGH_CYCLES + 1, _FINEST_CYCLES)
        )
        self._fixed_transform = _Transform(self._fixed, 2 * _ROUGH_CYCLES)

        # In cycles across the moving molecule, a little finer than its transform varies.
        cycles = 0.85 * _half_ball(round(_ROUGH_CYCLES / 0.85))
        self._rough_points = cycles / self._moving.diameter
        self._rough_shells = np.rint(np.linalg.norm(cycles, axis=1)).astype(np.intp) - 1
        self._turned = self._rough_samples(_rotation_grid(_ROTATIONS))
        self._spherical = self._turned.mean(axis=0)

    @property
    def scale_by_size(self) -> float:
        """The scale at which the two molecules are equally large."""
        return self._fixed.diameter / self._moving.diameter

    def run(
        self,
        scales: Sequence[float] | None = None,
        finest_shell: float = np.inf,
        progress: Progress = silent,
    ) -> Superposition:
        """Search from each of `scales`, and refine the scale too; without them it stays 1.

        Detail past `finest_shell` can settle the hand, but the fit is not judged by it.
        """
        progress("Searching the rotations", 0)
        hands = self._starts(scales or [1.0])
        limits = (min(scales) / _SCALE_SLACK, max(scales) * _SCALE_SLACK) if scales else None
        for number, (cycles, samples, kept) in enumerate(_ROUNDS):
            shell = min(round(cycles / self._fixed.diameter), len(self._signal) - 1)
            overlap = _Overlap(self._moving_transform, self._fixed, max(shell, 1), samples)
            for hand, starts in enumerate(hands):
                progress("Refining the fit", (2 * number + hand + 2) / (2 * len(_ROUNDS) + 2))
                hands[hand] = _best_distinct([overlap.climb(s, limits) for s in starts], kept)
        best = [placements[0] for placements in hands]
        evidence = self._evidence(overlap, best, finest_shell)
        as_given, mirror_image = (
            RigidFit(frame, shift - scale * frame @ self._moving.centre, scale)
            for frame, shift, scale in best
        )
        return Superposition(as_given, mirror_image, evidence)

    def _rough_samples(self, frames: np.ndarray) -> np.ndarray:
        """(frames, points) the moving map's transform in each frame, of power 1 in each shell."""
        points, shells = self._rough_points.astype(np.float32), self._rough_shells
        blocks = np.array_split(frames.astype(np.float32), len(frames) // 200 + 1)
        samples = np.concatenate([self._moving_transform.nearest(points @ b) for b in blocks])
        power = np.bincount(shells, np.mean(np.abs(samples[:200]) ** 2, axis=0))
        return samples / np.sqrt(power + 1e-30).astype(np.float32)[shells]

    def _starts(self, scales: Sequence[float]) -> list[list[RigidFit]]:
        """Each hand's peaks, as placements of the moving molecule's centre of mass."""
        points, shells = self._rough_points, self._rough_shells
        room = np.sqrt(max((self.scale_by_size / np.median(scales)) ** 2 - 1, 0))
        steps = _half_ball(int(np.clip(0.7 * room / _SHIFT_STEP, *_SHIFT_STEPS)))
        shifts = np.concatenate([[[0, 0, 0]], steps, -steps]) * _SHIFT_STEP * self._moving.diameter
        phases = np.exp(-2j * np.pi * points @ shifts.T).astype(np.complex64)
        radii, columns = np.linalg.norm(points, axis=1), []
        for scale in scales:
            target = self._fixed_transform.linear(points / scale)[0]
            weight = np.interp(radii / scale, np.arange(len(self._signal)), self._signal, right=0)
            weight *= np.sqrt((shells + 1) / (_shell_sums(shells, target, target) + 1e-30)[shells])
            columns.append((weight * target.conj()).astype(np.complex64)[:, None] * phases)
        targets = np.concatenate(columns, axis=1)
        # The mirror image has the conjugate transform, so both hands come from two products.
        even = np.ascontiguousarray(self._turned.real) @ np.ascontiguousarray(targets.real)
        odd = np.ascontiguousarray(self._turned.imag) @ np.ascontiguousarray(targets.imag)
        hands, rotations = [], _rotation_grid(_ROTATIONS)
        for sign in (1, -1):
            scores = even - sign * odd
            starts = []
            for peak in self._peaks(scores.max(axis=1)):
                which, step = divmod(scores[peak].argmax(), len(shifts))
                shift = self._fixed.centre + scales[which] * shifts[step]
                starts.append(RigidFit(sign * rotations[peak], shift, scales[which]))
            hands.append(starts)
        return hands

    def _peaks(self, scores: np.ndarray) -> list[int]:
        """The best rotations that lie apart, and of which few look alike."""
        order = np.argsort(-scores)[: _ROTATIONS // 6]
        frames = _rotation_grid(_ROTATIONS)[order].reshape(-1, 9)
        looks = _unit_rows(self._turned[order] - self._spherical)
        is_open, alike, peaks = np.ones(len(order), bool), np.zeros(len(order)), list[int]()
        while is_open.any() and len(peaks) < _STARTS:
            best = is_open.argmax()
            peaks.append(order[best])
            alike += looks @ looks[best] > _ALIKE
            is_open &= frames @ frames[best] < 1 + 2 * np.cos(np.radians(_STARTS_APART_DEG))
            is_open &= alike < _MOST_ALIKE
        return peaks

    def _symmetry_order(self) -> float:
        """Roughly how many rotations leave the moving molecule alike, from 1 to 60.

        This is the volume of the peaks of its self-rotation function, over that of the peak at 0.
        """
        reach, count = np.radians(_STARTS_APART_DEG), 400
        axes = _rotation_grid(_ROTATIONS)[:count, 0]
        small = Rotation.from_rotvec(axes * reach * np.cbrt(np.arange(count) / count)[:, None])
        near = _unit_rows(self._rough_samples(small.as_matrix()) - self._spherical)
        everywhere, at_zero = (
            np.maximum(looks @ near[0] - _ALIKE, 0).mean()
            for looks in (_unit_rows(self._turned - self._spherical), near)
        )
        return float(np.clip(everywhere / (at_zero * reach**3 / (6 * np.pi) + 1e-30), 1, 60))

    def _evidence(
        self, overlap: "_Overlap", best: list[RigidFit], finest_shell: float
    ) -> FitEvidence:
        own, other = (overlap.placed(placement)[0] for placement in best)
        pairs = (overlap.target, own), (overlap.target, other), (own, other)
        curves = np.array([overlap.correlations(*pair) for pair in pairs])
        shells = np.arange(1, curves.shape[1] + 1)
        # Solvent and symmetry both repeat what other Fourier samples have said.
        filled = min(self._fixed.filled, self._moving.filled * best[0].scale ** 3)
        independent = 4 * np.pi * shells**2 * filled / self._symmetry_order()
        cycles, finest = shells * self._fixed.diameter, finest_shell * self._fixed.diameter
        return weigh_evidence(curves, independent, self._signal[shells], cycles, finest)


class _Molecule:
    """A map with its solvent at 0; its centre, diameter and the share of the box it fills."""

    def __init__(self, volume: np.ndarray) -> None:
        box = min(len(volume), 48)
        small = ndimage.gaussian_filter(resample(volume, box, 3), box / 48)
        solvent = np.median(small[centre_distance(box, 3) > 0.45 * box])
        self.volume = np.asarray(volume - solvent, np.float32)
        small = small - solvent
        mass = np.where(small > _MASS_LEVEL * small.max(), small, 0).ravel().astype(float) + 1e-30
        places = (np.indices((box,) * 3).reshape(3, -1).T - box // 2) / box
        self.centre = np.average(places, axis=0, weights=mass)
        gyration = np.sqrt(np.average(((places - self.centre) ** 2).sum(1), weights=mass))
        self.diameter = float(np.clip(_DIAMETER_IN_RADII * gyration, 0.15, 1.2))
        envelope = ndimage.gaussian_filter(small, _ENVELOPE_BLUR * self.diameter * box)
        self.filled = max(float(np.mean(envelope > _MASS_LEVEL * envelope.max())), box**-3)

    def binned(self, shell: float) -> np.ndarray:
        """In the smallest box that holds `shell`, with a peak of about 1."""
        small = resample(self.volume, min(len(self.volume), 2 * int(shell) + 4), 3)
        return small / (np.abs(small).max() or np.float32(1))


class _Transform:
    """A molecule's oversampled Fourier transform about its centre, read at any (..., 3) points."""

    def __init__(self, molecule: _Molecule, cycles: float) -> None:
        small = molecule.binned(cycles / molecule.diameter)
        # A small box is padded further, which costs little and makes interpolation more exact.
        wanted = max(_OVERSAMPLING * molecule.diameter * len(small), min(4 * len(small), 96))
        self._size = size = 2 * fft.next_fast_len(int(wanted / 2) + 1)
        self._density = size / len(small)
        whole = np.rint(molecule.centre * len(small)).astype(int)
        padded = recentre(np.roll(small, -whole, (0, 1, 2)), size, 3)
        values = fft.fftshift(fft.rfftn(fft.ifftshift(padded)), (0, 1))
        k = np.arange(size) - size // 2
        z, y, x = (
            np.exp(2j * np.pi * k * rest / size).astype(np.complex64)
            for rest in molecule.centre * len(small) - whole
        )
        values[..., :-1] *= y[:, None] * x[size // 2 :]
        values *= z[:, None, None]
        # Points past the band are moved onto these empty faces.
        values[:2] = values[-2:] = values[:, :2] = values[:, -2:] = values[..., -2:] = 0
        self._values = values.ravel()
        self._strides = np.array([size * (size // 2 + 1), size // 2 + 1, 1])

    def _places(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(3, ...) array coordinates, and -1 where the conjugate point was taken."""
        sign, half = np.copysign(np.float32(1), points[..., 2]), self._size // 2
        places = np.ascontiguousarray(np.moveaxis(points, -1, 0)) * (sign * self._density)
        np.clip(places, -half, half - 1.001, out=places)
        places[:2] += half
        return places, sign

    def nearest(self, points: np.ndarray) -> np.ndarray:
        places, sign = self._places(points)
        z, y, x = np.rint(places).astype(np.int32)
        values = self._values[z * int(self._strides[0]) + y * int(self._strides[1]) + x]
        values.imag *= sign
        return values

    def linear(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(n,) values by trilinear interpolation, and their (3, n) gradient."""
        places, sign = self._places(points)
        corner = places.astype(np.intp)
        offsets = np.tensordot(self._strides, np.indices((2, 2, 2)), 1)
        values = self._values[offsets[..., None] + self._strides @ corner]
        slopes: list[np.ndarray] = []
        for share in (places - corner).astype(np.float32):
            slopes = [low + share * (high - low) for low, high in slopes]
            slopes.append(values[1] - values[0])
            values = values[0] + share * slopes[-1]
        gradient = np.array(slopes) * np.float32(self._density)
        values.imag *= sign
        gradient.real *= sign
        return values, gradient


class _Overlap:
    """The FSC of a fixed map with a moving one, from a sample of the points in shells 1 and up."""

    def __init__(self, moving: _Transform, fixed: _Molecule, shell: int, samples: int) -> None:
        points = _half_ball(shell)
        shells = np.rint(np.linalg.norm(points, axis=1)).astype(np.intp)
        share = 2 * samples * shells / shell**2 / np.bincount(shells)[shells]
        chosen = np.random.default_rng(0).random(len(points)) < np.maximum(share, 2 / shells**2)
        self._moving, self._shells = moving, shells[chosen] - 1
        self._points = points[chosen].astype(np.float32)
        self.target = fft.rfftn(fft.ifftshift(fixed.binned(shell)))[tuple(points[chosen].T)]
        self.target /= self._norms(self.target)[self._shells]

    def _norms(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(_shell_sums(self._shells, values, values)).astype(np.float32) + 1e-12

    def placed(self, placement: RigidFit) -> tuple[np.ndarray, np.ndarray]:
        """The moving map's transform, of power 1 in each shell, and the gradient that it had."""
        frame, shift, scale = placement
        values, gradient = self._moving.linear(self._points @ (scale * frame).astype(np.float32))
        angle = self._points @ (-2 * np.pi * shift).astype(np.float32)
        factor = (np.cos(angle) + 1j * np.sin(angle)) / self._norms(values)[self._shells]
        return values * factor, (scale * frame).astype(np.float32) @ gradient * factor

    def correlations(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return _shell_sums(self._shells, first, second)

    def climb(
        self, start: RigidFit, scale_limits: tuple[float, float] | None
    ) -> tuple[float, RigidFit]:
        """The nearest maximum of the squared FSC, summed with each shell's radius as its weight.

        So shells that hold only noise count for nothing. The scale is fixed unless it has limits.
        """
        best, best_score, trial, step = start, -np.inf, start, np.zeros(7)
        for _ in range(_STEPS):
            values, gradient = self.placed(trial)
            curve = self.correlations(self.target, values)
            score = float(np.arange(1, len(curve) + 1) @ (curve * np.abs(curve)))
            is_settled = abs(score - best_score) < 3e-4 * abs(score)
            if score > best_score:
                best, best_score = trial, score
                step = self._step(values, gradient, curve, scale_limits is not None)
            else:
                step = step / 3
            if is_settled:
                break
            scale = float(np.clip(best.scale * np.exp(step[6]), *scale_limits or (0, np.inf)))
            frame = Rotation.from_rotvec(step[:3]).as_matrix() @ best.frame
            trial = RigidFit(frame, best.shift + step[3:6], scale)
        return best_score, best

    def _step(
        self, values: np.ndarray, gradient: np.ndarray, curve: np.ndarray, with_scale: bool
    ) -> np.ndarray:
        """(7,) Gauss-Newton's rotation vector, shift and log of the scale."""
        k, shells = self._points.T, self._shells
        turn = gradient[[1, 2, 0]] * k[[2, 0, 1]] - gradient[[2, 0, 1]] * k[[1, 2, 0]]
        stretch = (gradient * k).sum(axis=0) * with_scale
        stretch -= values * _shell_sums(shells, stretch, values).astype(np.float32)[shells]
        root = np.sqrt(shells + 1, dtype=np.float32)
        level = np.maximum(curve, 0.05).astype(np.float32)[shells]
        slopes = np.concatenate([turn, -2j * np.pi * k * values, [stretch]]) * (root * level)
        jacobian = slopes.astype(np.complex64, order="C").view(np.float32)
        residual = (root * (self.target - level * values)).astype(np.complex64).view(np.float32)
        normal = (jacobian @ jacobian.T).astype(float)
        normal += np.eye(7) * (1e-5 * normal.trace() + 1e-12)
        return np.clip(np.linalg.solve(normal, jacobian @ residual), -0.3, 0.3)


def _best_distinct(climbed: list[tuple[float, RigidFit]], count: int) -> list[RigidFit]:
    """Symmetry mates have one score, so the best of each score go before their repeats."""
    climbed = sorted(climbed, key=lambda pair: -pair[0])
    scores = np.array([score for score, _ in climbed])
    is_repeat = -np.diff(scores, prepend=np.inf) < 0.01 * np.abs(scores)
    return [climbed[i][1] for i in np.argsort(is_repeat, kind="stable")[:count]]


def _shell_sums(shells: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.bincount(shells, first.real * second.real + first.imag * second.imag)


def _unit_rows(values: np.ndarray) -> np.ndarray:
    """Complex rows as real ones of length 1, whose products are correlations."""
    rows = values.view(np.float32)
    return rows / (np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None] + 1e-12)


def _half_ball(shell: int) -> np.ndarray:
    """(points, 3) one of each opposite pair of whole-number points, in shells 1 to `shell`."""
    z, y, x = np.ogrid[-shell : shell + 1, -shell : shell + 1, : shell + 1]
    is_first = (x > 0) | (y > 0) | ((y == 0) & (z > 0))
    inside = is_first & (z**2 + y**2 + x**2 <= shell * (shell + 1))
    return np.argwhere(inside) - [shell, shell, 0]


@cache
def _rotation_grid(count: int) -> np.ndarray:
    """(count, 3, 3) evenly spread rotations, on a super-Fibonacci spiral (Alexa, CVPR 2022)."""
    step = np.arange(count) + 0.5
    inner, outer = np.sqrt(step / count), np.sqrt(1 - step / count)
    a, b = 2 * np.pi * step / np.sqrt(2), 2 * np.pi * step / 1.533751168755204
    parts = [inner * np.sin(a), inner * np.cos(a), outer * np.sin(b), outer * np.cos(b)]
    # In a fixed random order, so that the first few are a fair sample.
    return np.random.default_rng(0).permutation(Rotation.from_quat(np.stack(parts, 1)).as_matrix())
