"""Defocus and astigmatism from a micrograph's Thon rings.

The spectrum is cut into sectors, and each one's profile is matched with the rings of every defocus
by generalised least squares, in which the background and the molecule's own ripples are correlated
noise. The best candidates are refined, and then judged ring by ring.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, optimize

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_at
from napari_graphwire.images.fourier import soft_edge
from napari_graphwire.micrographs.spectrum import (
    AZIMUTHS,
    SECTORS,
    amplitude_spectrum,
    require_image,
    ring_picture,
    sector_profiles,
)

__all__ = ["CtfFit", "amplitude_spectrum", "fit_ctf", "fit_picture", "fit_spectrum"]

LEAST_SCORE = 5.5
"""Standard deviations. Without rings, the search lifts the score to about 3, and seldom to 5."""
_STEP = 100.0  # angstroms of defocus; it moves the rings at 5 Å by a twelfth of their spacing
_DEFOCI = np.arange(1500, 80_000, _STEP)
_MOST_ASTIGMATISM, _MOST_ASTIGMATISM_SHARE = 3000.0, 0.25  # of (U - V) / 2, in the first search
_CANDIDATES = 4
_LOWEST_ANGSTROM = 50.0
_FIRST_RING_ANGSTROM = 30.0  # the molecule's outline rules the spectrum below this
_HALF_HEIGHT_ANGSTROM = 10.0  # where rings are expected to have faded by half
_FINEST_ANGSTROM = 4.0  # the fit tapers off towards this, since thick ice inverts finer rings
# The logarithm of the power varies without any rings: by so much, over such a distance.
_BACKGROUND, _BACKGROUND_LOG_FREQUENCY = 0.5, 0.8
_WATER_RING, _WATER_RING_FREQUENCY = 0.03, 1 / 25
_RIPPLE_AT_FIRST_RING, _RIPPLE_FREQUENCY = 0.1, 1 / 400
_FILTERED_OUT = 1 / 300  # of the power at the first ring; less is what rounding left after a filter
_LEAST_SAMPLES = 2.5  # for each ring
_FEWEST_EXTREMA = 3  # the edge of a filter makes two
_RINGS_SHOWN = 14

_Defocus = np.ndarray
"""(3,) in angstroms: the mean, and the parts that vary as cos and sin of twice the azimuth."""


@dataclass(frozen=True, eq=False)
class CtfFit:
    """In RELION's conventions. Without rings, the defocus and the resolution are NaN.

    Attributes:
        defocus_angle_deg: Of the larger defocus, U, from x towards y; 0 to 180.
        resolution_angstrom: How far out the rings follow the fit.
        score: By how many standard deviations the rings stand out, with the two strongest
            extrema counted as no more than the third.
        has_rings: Whether the score reaches `LEAST_SCORE`.
        spectrum: A square float32 picture of the rings, from -1 to 1.
        spectrum_pixel_size: Angstroms; the picture's edge is at twice this resolution.
    """

    defocus_u_angstrom: float
    defocus_v_angstrom: float
    defocus_angle_deg: float
    resolution_angstrom: float
    score: float
    has_rings: bool
    spectrum: np.ndarray
    spectrum_pixel_size: float


@dataclass(frozen=True, eq=False)
class _Profiles:
    """A spectrum's sectors, with the optics.

    Attributes:
        k: (radii,) evenly spaced frequencies in 1/Å.
        logs: (SECTORS, radii) the logarithm of the power.
        covariance: (radii, radii) of the mean of `logs`, if there are no rings.
        per_defocus, in_focus: (radii,) the CTF's phase over pi, for each angstrom of defocus and
            at none. It is n at the nth zero.
    """

    k: np.ndarray
    logs: np.ndarray
    covariance: np.ndarray
    per_defocus: np.ndarray
    in_focus: np.ndarray

    def phase(self, defocus: np.ndarray | float) -> np.ndarray:
        return np.multiply.outer(defocus, self.per_defocus) + self.in_focus

    def rings(self, defoci: np.ndarray) -> np.ndarray:
        """(defoci, radii) the expected rings, fading where they are too close to be sampled."""
        phase = self.phase(defoci)
        sampled = np.sinc(np.gradient(phase, axis=1).clip(-0.5, 0.5) * 2)
        fitted = soft_edge(self.k * _FINEST_ANGSTROM - 0.6, 0.4)
        height = sampled * fitted / (1 + (_HALF_HEIGHT_ANGSTROM * self.k) ** 2)
        return -height * np.cos(2 * np.pi * phase)


def fit_ctf(
    image: np.ndarray, pixel_size: float, voltage_kv: float, cs_mm: float, amplitude_contrast: float
) -> CtfFit:
    """Fit a (height, width) micrograph with pixels of `pixel_size` angstroms."""
    spectrum, spectrum_pixel_size = amplitude_spectrum(image, pixel_size)
    return fit_spectrum(spectrum, spectrum_pixel_size, voltage_kv, cs_mm, amplitude_contrast)


def fit_spectrum(
    spectrum: np.ndarray,
    pixel_size: float,
    voltage_kv: float,
    cs_mm: float,
    amplitude_contrast: float,
) -> CtfFit:
    """Fit a square, centred amplitude spectrum whose edge is at `2 * pixel_size` angstroms."""
    require_image(spectrum, pixel_size, "spectrum")
    if spectrum.shape[0] != spectrum.shape[1]:
        raise GraphwireError(f"The spectrum has shape {spectrum.shape}. Give a square one.")
    if not (0 < voltage_kv < np.inf and np.isfinite(cs_mm) and 0 <= amplitude_contrast <= 1):
        raise GraphwireError(
            f"The voltage is {voltage_kv} kV, Cs is {cs_mm} mm and the amplitude contrast is "
            f"{amplitude_contrast}. Give a positive voltage, and a contrast from 0 to 1."
        )
    score, resolution, defocus = 0.0, np.nan, np.full(3, np.nan)
    if 2 * pixel_size < _FIRST_RING_ANGSTROM:
        profiles = _profiles(spectrum, pixel_size, voltage_kv, cs_mm, amplitude_contrast)
        judged = [(*_judge(profiles, each), each) for each in _candidates(profiles)]
        score, resolution, defocus = max(judged, key=lambda each: each[0])
    if score < LEAST_SCORE:
        resolution, defocus = np.nan, np.full(3, np.nan)
    mean, astigmatism = float(defocus[0]), complex(*defocus[1:])
    last_ring = np.sqrt(_wavelength(voltage_kv) * mean / _RINGS_SHOWN)
    picture, picture_pixel_size = ring_picture(spectrum, pixel_size, np.fmax(last_ring, 0))
    return CtfFit(
        defocus_u_angstrom=mean + abs(astigmatism),
        defocus_v_angstrom=mean - abs(astigmatism),
        defocus_angle_deg=float(np.angle(astigmatism, deg=True) / 2 % 180),
        resolution_angstrom=resolution,
        score=score,
        has_rings=score >= LEAST_SCORE,
        spectrum=picture,
        spectrum_pixel_size=float(picture_pixel_size),
    )


def fit_picture(
    spectrum: np.ndarray, spectrum_pixel_size: float, ctf_row: Ctf | None
) -> np.ndarray:
    """`CtfFit.spectrum` with the rings of a one-row CTF in its left half, if there is one."""
    picture = np.array(spectrum, np.float32)
    if ctf_row is None or not np.isfinite(ctf_row.defocus_u_angstrom[0]):
        return picture
    size = len(picture)
    k = (np.arange(size) - size // 2) / (size * spectrum_pixel_size)
    kx, ky = np.meshgrid(k[: size // 2], k)
    power = ctf_at(ctf_row, slice(1), kx.ravel(), ky.ravel()).reshape(kx.shape) ** 2
    picture[:, : size // 2] = power - 0.5  # about the contrast of the measured rings
    return picture


def _profiles(
    spectrum: np.ndarray, pixel_size: float, voltage_kv: float, cs_mm: float, contrast: float
) -> _Profiles:
    width = len(spectrum) * pixel_size
    radii = np.arange(np.ceil(width / _LOWEST_ANGSTROM), len(spectrum) // 2 - 1)
    k, logs = radii / width, sector_profiles(spectrum, radii)
    mean = logs.mean(axis=0)
    passed = mean >= np.interp(1 / _FIRST_RING_ANGSTROM, k, mean) + np.log(_FILTERED_OUT)
    end = np.flatnonzero(passed | (k < 1 / _FIRST_RING_ANGSTROM)).max(initial=0) + 2
    k, logs = k[:end], logs[:, :end]
    wavelength = _wavelength(voltage_kv)
    in_focus = np.arcsin(contrast) / np.pi - 1e7 * cs_mm / 2 * wavelength**3 * k**4
    return _Profiles(k, logs, _covariance(k, logs), wavelength * k**2, in_focus)


def _wavelength(voltage_kv: float) -> float:
    """In angstroms."""
    volts = 1e3 * voltage_kv
    return 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))


def _covariance(k: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Of the mean profile: a power law, a smooth background, the molecule's ripples and noise."""
    # Neighbouring sectors differ by noise and a smooth background, and not by their rings.
    noise = (logs - np.roll(logs, 1, axis=0)) / np.sqrt(2 * SECTORS)
    noise -= ndimage.uniform_filter1d(noise, 15, axis=1)
    spread = np.sqrt(ndimage.gaussian_filter1d(np.mean(noise**2, axis=0), 5)) + 1e-4
    neighbours = np.eye(len(k)) + 0.4 * (np.eye(len(k), k=1) + np.eye(len(k), k=-1))
    ripple = _RIPPLE_AT_FIRST_RING / (_FIRST_RING_ANGSTROM * k) ** 2
    slope = np.log(k / k.mean())
    return (
        100 * (1 + np.outer(slope, slope))
        + _BACKGROUND**2 * _alike(slope / _BACKGROUND_LOG_FREQUENCY)
        + _WATER_RING**2 * _alike(k / _WATER_RING_FREQUENCY)
        + np.outer(ripple, ripple) * _alike(k / _RIPPLE_FREQUENCY)
        + np.outer(spread, spread) * neighbours
    )


def _alike(places: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * np.subtract.outer(places, places) ** 2)


def _candidates(profiles: _Profiles) -> list[_Defocus]:
    """The best few distinct defoci, each refined."""
    # Strong features count for less, so that an ice ring or a filter's edge cannot rule the fit.
    mean = profiles.logs.mean(axis=0)
    detail = mean - ndimage.gaussian_filter1d(mean, 3, mode="nearest")
    strength = ndimage.gaussian_filter1d(detail**2, 3)
    factor = linalg.cholesky(profiles.covariance + np.diag(strength), lower=True)
    whiten = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T
    seen = (profiles.logs - mean.mean()) @ whiten

    def mismatch(defocus: _Defocus) -> float:
        expected = profiles.rings(_by_sector(defocus)) @ whiten
        return -np.vdot(expected, seen) / (np.linalg.norm(expected) + 1e-9)

    expected = profiles.rings(_DEFOCI) @ whiten
    matches = seen @ expected.T / (np.linalg.norm(expected, axis=1) + 1e-9)
    return [
        optimize.minimize(
            mismatch,
            start,
            method="Nelder-Mead",
            options={"initial_simplex": start + _STEP * np.eye(4, 3), "xatol": 3, "fatol": np.inf},
        ).x
        for start in _peaks(matches)
    ]


def _by_sector(defocus: _Defocus) -> np.ndarray:
    """(..., 3) to (..., SECTORS) angstroms."""
    return defocus @ np.array([np.ones(SECTORS), np.cos(2 * AZIMUTHS), np.sin(2 * AZIMUTHS)])


def _peaks(matches: np.ndarray) -> list[_Defocus]:
    """Where the sum of (SECTORS, _DEFOCI) matches is highest, over a grid of astigmatisms."""
    axis = np.arange(-_MOST_ASTIGMATISM, _MOST_ASTIGMATISM + 1, 2 * _STEP)
    grid = np.stack(np.meshgrid(0, axis, axis), axis=-1).reshape(-1, 3)
    grid = grid[np.linalg.norm(grid, axis=1) <= _MOST_ASTIGMATISM]
    reach = round(_MOST_ASTIGMATISM / _STEP)
    padded = np.pad(matches.astype(np.float32), [(0, 0), (reach, reach)])
    shifted = sliding_window_view(padded, len(_DEFOCI), axis=1)
    offsets = reach + np.rint(_by_sector(grid) / _STEP).astype(int)
    sums = np.zeros((len(grid), len(_DEFOCI)), np.float32)
    for sector in range(SECTORS):
        sums += shifted[sector, offsets[:, sector]]
    sums[np.linalg.norm(grid, axis=1)[:, None] > _MOST_ASTIGMATISM_SHARE * _DEFOCI] = -np.inf
    best = sums.max(axis=0)
    peaks = np.flatnonzero(best == ndimage.maximum_filter1d(best, 7))
    peaks = peaks[np.argsort(-best[peaks], kind="stable")[:_CANDIDATES]]
    return [grid[sums[:, peak].argmax()] + np.array([_DEFOCI[peak], 0, 0]) for peak in peaks]


def _judge(profiles: _Profiles, defocus: _Defocus) -> tuple[float, float]:
    """The score, and the resolution in angstroms.

    The profile should bend up at each zero of the CTF and down at each maximum. These bends, in
    standard deviations, are summed from the first outwards for as long as the sum gains.
    """
    k, defoci = profiles.k, _by_sector(defocus)
    places, bends = _bends(k, profiles.phase(defocus[0]))
    if len(places) < _FEWEST_EXTREMA or defoci.min() <= 0:
        return 0.0, np.nan
    stretches = np.sqrt(defocus[0] / defoci)
    rounded = [
        np.interp(k * by, k, logs) for by, logs in zip(stretches, profiles.logs, strict=True)
    ]
    covariance = bends @ profiles.covariance @ bends.T
    spread = np.sqrt(np.diag(covariance))
    by_sector = rounded @ bends.T
    # Rings are the same all round, unlike the marks of a detector, a lattice or compression.
    sigmas = by_sector.mean(axis=0) / np.maximum(spread, by_sector.std(axis=0) / SECTORS**0.5)
    variances = np.diag((covariance / np.outer(spread, spread)).cumsum(axis=0).cumsum(axis=1))
    score = max(
        np.minimum(sigmas[:n], np.sort(sigmas[:n])[-_FEWEST_EXTREMA]).sum()
        / np.sqrt(variances[n - 1])
        for n in range(_FEWEST_EXTREMA, len(places) + 1)
    )
    last = np.cumsum(sigmas.clip(-3, 3) - 1).argmax()
    return float(score), float(1 / places[last])


def _bends(k: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of the CTF's zeros and maxima, and (extrema, radii) weights for each.

    The weights are one period of the rings, made blind to the profile's level and slope.
    """
    steps = np.gradient(phase)
    usable = np.logical_and.accumulate((steps > 0) & (steps < 1 / _LEAST_SAMPLES))
    places, bends = [], []
    for centre in np.arange(1, phase[usable].max(initial=0) - 0.25, 0.5):
        place = np.interp(centre, phase[usable], k[usable])
        near = usable & (np.abs(phase - centre) <= 0.5 + steps / 2)
        if place >= 1 / _FIRST_RING_ANGSTROM and near.sum() >= 3:
            wave = -np.cos(2 * np.pi * phase[near])
            weights = np.zeros(len(k))
            weights[near] = wave - np.polyval(np.polyfit(k[near], wave, 1), k[near])
            places.append(place)
            bends.append(weights)
    return np.array(places), np.array(bends)
