"""A spectrum's profiles along the radius, and how well they show the rings of a defocus.

Rings are matched by generalised least squares, in which the background and the molecule's own
ripples are correlated noise. A fit is then judged ring by ring.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage

from napari_graphwire.images.ctf import wavelength_at
from napari_graphwire.images.fourier import soft_edge
from napari_graphwire.micrographs.spectrum import AZIMUTHS, SECTORS, sector_profiles

STEP = 100.0  # angstroms of defocus; it moves the rings at 5 Å by a twelfth of their spacing
DEFOCI = np.arange(1500, 120_000, STEP)
_LOWEST_ANGSTROM = 50.0
FIRST_RING_ANGSTROM = 30.0  # the molecule's outline rules the spectrum below this
_HALF_HEIGHT_ANGSTROM = 10.0  # where rings are expected to have faded by half
_FINEST_ANGSTROM = 4.0  # the fit tapers off towards this, since thick ice inverts finer rings
# The logarithm of the power varies without any rings: by so much, over such a distance.
_BACKGROUND, _BACKGROUND_LOG_FREQUENCY = 0.5, 0.8
_WATER_RING, _WATER_RING_FREQUENCY = 0.03, 1 / 25
_RIPPLE_AT_FIRST_RING, _RIPPLE_FREQUENCY = 0.1, 1 / 400
_FILTERED_OUT = 1 / 300  # of the power at the first ring; less is what rounding left after a filter
_LEAST_SAMPLES = 2.5  # for each ring
_FEWEST_EXTREMA = 3  # the edge of a filter makes two

Defocus = np.ndarray
"""(3,) in angstroms: the mean, and the parts that vary as cos and sin of twice the azimuth."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """A spectrum's sectors, with the optics.

    Attributes:
        k: (radii,) evenly spaced frequencies in 1/Å.
        logs: (SECTORS, radii) the logarithm of the power.
        per_defocus, in_focus: (radii,) the CTF's phase over pi, for each angstrom of defocus and
            at none. It is n at the nth zero.
    """

    k: np.ndarray
    logs: np.ndarray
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

    @cached_property
    def covariance(self) -> np.ndarray:
        """(radii, radii) of the mean of `logs`, if there are no rings."""
        return _covariance(self.k, self.logs)

    @cached_property
    def whitening(self) -> np.ndarray:
        """(radii, radii). Strong features count for less, so that an ice ring cannot rule a fit."""
        mean = self.logs.mean(axis=0)
        detail = mean - ndimage.gaussian_filter1d(mean, 3, mode="nearest")
        strength = ndimage.gaussian_filter1d(detail**2, 3)
        factor = linalg.cholesky(self.covariance + np.diag(strength), lower=True)
        return linalg.solve_triangular(factor, np.eye(len(factor)), lower=True).T

    def matches(self, logs: np.ndarray) -> np.ndarray:
        """(..., DEFOCI) how well (..., radii) profiles like its own show each one's rings."""
        expected = self.rings(DEFOCI) @ self.whitening
        expected /= np.linalg.norm(expected, axis=1, keepdims=True) + 1e-9
        return (logs - logs.mean()) @ self.whitening @ expected.T

    def with_logs(self, logs: np.ndarray) -> Self:
        return replace(self, logs=logs)


def profiles_of(
    spectra: list[np.ndarray], pixel_size: float, voltage_kv: float, cs_mm: float, contrast: float
) -> tuple[Profiles, np.ndarray]:
    """Those of the mean of some like spectra, and the (spectra, SECTORS, radii) logs of each."""
    width = len(spectra[0]) * pixel_size
    radii = np.arange(np.ceil(width / _LOWEST_ANGSTROM), len(spectra[0]) // 2 - 1)
    k, each = radii / width, np.array([sector_profiles(spectrum, radii) for spectrum in spectra])
    each -= each.mean(axis=(1, 2), keepdims=True)
    logs = mean_power(each)
    mean = logs.mean(axis=0)
    passed = mean >= np.interp(1 / FIRST_RING_ANGSTROM, k, mean) + np.log(_FILTERED_OUT)
    end = np.flatnonzero(passed | (k < 1 / FIRST_RING_ANGSTROM)).max(initial=0) + 2
    k, wavelength = k[:end], wavelength_at(voltage_kv)
    in_focus = np.arcsin(contrast) / np.pi - 1e7 * cs_mm / 2 * wavelength**3 * k**4
    return Profiles(k, logs[:, :end], wavelength * k**2, in_focus), each[..., :end]


def mean_power(logs: np.ndarray) -> np.ndarray:
    """Along the first axis, as a logarithm again."""
    return np.log(np.exp(logs).mean(axis=0))


def in_sectors(defocus: Defocus) -> np.ndarray:
    """(..., 3) to (..., SECTORS) angstroms."""
    return defocus @ np.array([np.ones(SECTORS), np.cos(2 * AZIMUTHS), np.sin(2 * AZIMUTHS)])


def shifted_sums(matches: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(trials, DEFOCI) the sum of (n, DEFOCI) matches, each at its (trials, n) further defocus."""
    steps = np.rint(offsets / STEP).astype(int)
    reach = int(np.abs(steps).max())
    padded = np.pad(matches.astype(np.float32), [(0, 0), (reach, reach)])
    windows = sliding_window_view(padded, matches.shape[1], axis=1)
    sums = np.zeros((len(offsets), matches.shape[1]), np.float32)
    for window, own in zip(windows, steps.T, strict=True):
        sums += window[reach + own]
    return sums


def _covariance(k: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Of the mean profile: a power law, a smooth background, the molecule's ripples and noise."""
    # Neighbouring sectors differ by noise and a smooth background, and not by their rings.
    noise = (logs - np.roll(logs, 1, axis=0)) / np.sqrt(2 * SECTORS)
    noise -= ndimage.uniform_filter1d(noise, 15, axis=1)
    spread = np.sqrt(ndimage.gaussian_filter1d(np.mean(noise**2, axis=0), 5)) + 1e-4
    neighbours = np.eye(len(k)) + 0.4 * (np.eye(len(k), k=1) + np.eye(len(k), k=-1))
    ripple = _RIPPLE_AT_FIRST_RING / (FIRST_RING_ANGSTROM * k) ** 2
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


def judge(profiles: Profiles, defocus: Defocus) -> tuple[float, float]:
    """The score, and the resolution in angstroms.

    The profile should bend up at each zero of the CTF and down at each maximum. These bends, in
    standard deviations, are summed from the first outwards for as long as the sum gains.
    """
    k, defoci = profiles.k, in_sectors(defocus)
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
        if place >= 1 / FIRST_RING_ANGSTROM and near.sum() >= 3:
            wave = -np.cos(2 * np.pi * phase[near])
            weights = np.zeros(len(k))
            weights[near] = wave - np.polyval(np.polyfit(k[near], wave, 1), k[near])
            places.append(place)
            bends.append(weights)
    return np.array(places), np.array(bends)
