"""A spectrum for the eye: its Thon rings beside those of the fit, and their radial profile."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_at, radial_ctf, wavelength_at
from napari_graphwire.images.fourier import centre_distance, radial_means

_PICTURE_SIZE = 256
_PICTURE_BACKGROUND = 0.025  # the width of its smoothing, as a share of the picture's
_PICTURE_ARC_DEG = 2.5  # smoothing along the rings, each way; more would make rings of noise
_PICTURE_SIGMAS = 2.5
_RINGS_SHOWN = 14
_PROFILE_FROM, _PROFILE_BACKGROUND = 1 / 40, 0.012  # cycles for each angstrom


class RingProfile(NamedTuple):
    """At (n,) frequencies in 1/Å: the rings less their background, and the fit's; from -1 to 1."""

    frequency: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray | None


def first_rings_angstrom(ctf_row: Ctf | None) -> float:
    """How far the rings of a one-row CTF can be told apart in a picture; 0 without one."""
    if ctf_row is None or not np.isfinite(defocus := ctf_row.defocus_u_angstrom[0]):
        return 0.0
    return float(np.sqrt(wavelength_at(ctf_row.voltage_kv[0]) * abs(defocus) / _RINGS_SHOWN))


def ring_picture(
    spectrum: np.ndarray, pixel_size: float, finest_angstrom: float
) -> tuple[np.ndarray, float]:
    """The spectrum out to a resolution, without its background, from -1 to 1; its pixel size."""
    size = len(spectrum)
    logs = np.log(np.abs(spectrum, dtype=np.float32) / (float(spectrum.max()) or 1) + 1e-6)
    distance = centre_distance(size, 2)
    profile = radial_means(logs)
    kept = 2 * pixel_size / max(finest_angstrom, 2 * pixel_size)
    ripples = profile
    for _ in range(2):  # twice, so that a curved background goes too
        ripples = ripples - ndimage.gaussian_filter1d(ripples, _PICTURE_BACKGROUND * kept * size)
    logs -= np.interp(distance, np.arange(len(profile)), profile - ripples)
    step = kept * size / _PICTURE_SIZE
    axis = step * (np.arange(_PICTURE_SIZE) - _PICTURE_SIZE // 2)
    picture = np.zeros((_PICTURE_SIZE, _PICTURE_SIZE), np.float32)
    for angle in np.radians(np.linspace(-1, 1, 5) * _PICTURE_ARC_DEG):
        places = (axis + 1j * axis[:, None]) * np.exp(1j * angle) + size // 2 * (1 + 1j)
        picture += ndimage.map_coordinates(logs, [places.imag, places.real], order=1)
    picture = ndimage.gaussian_filter(picture, 1.2)
    picture -= ndimage.uniform_filter(picture, _PICTURE_SIZE // 8)
    # Evened out along the radius, since the molecule's own scattering would outshine the rings.
    spread = np.exp(ndimage.gaussian_filter1d(np.log(radial_means(picture**2) + 1e-12), 5) / 2)
    spread = np.interp(centre_distance(_PICTURE_SIZE, 2), np.arange(len(spread)), spread)
    picture /= _PICTURE_SIGMAS * spread + 1e-3
    return picture.clip(-1, 1), pixel_size / kept


def fit_picture(
    spectrum: np.ndarray, spectrum_pixel_size: float, ctf_row: Ctf | None
) -> np.ndarray:
    """A `ring_picture` with the rings of a one-row CTF in its left half, if there is one.

    They fade where they lie too close for the picture's pixels.
    """
    picture = np.array(spectrum, np.float32)
    if ctf_row is None or not first_rings_angstrom(ctf_row):
        return picture
    size = len(picture)
    step = 1 / (size * spectrum_pixel_size)
    k = (np.arange(size) - size // 2) * step
    kx, ky = np.meshgrid(k[: size // 2], k)
    power = ctf_at(ctf_row, slice(1), kx.ravel(), ky.ravel()).reshape(kx.shape) ** 2
    # Half of that is about the contrast of the measured rings.
    picture[:, : size // 2] = (power - 0.5) * _resolved(ctf_row, np.hypot(kx, ky), step)
    return picture


def ring_profile(spectrum: np.ndarray, pixel_size: float, ctf_row: Ctf | None) -> RingProfile:
    """Averaged along the rings of a one-row CTF, which astigmatism makes elliptical."""
    size, last = len(spectrum), len(spectrum) // 2 - 1
    width, radius, fitted = size * pixel_size, centre_distance(size, 2), None
    frequency = np.arange(last + 1) / width
    if ctf_row is not None and first_rings_angstrom(ctf_row):
        y, x = np.indices((size, size)) - size // 2
        u, v = ctf_row.defocus_u_angstrom[0], ctf_row.defocus_v_angstrom[0]
        away = np.arctan2(y, x) - np.radians(ctf_row.defocus_angle_deg[0])
        radius = radius * np.sqrt(np.abs(1 + (u - v) / (u + v) * np.cos(2 * away)))
        fitted = 2 * radial_ctf(ctf_row, last, width)[0] ** 2 - 1
        fitted *= _resolved(ctf_row, frequency, 1 / width)
    ring = np.rint(radius).astype(int).ravel()
    sums, counts = (np.bincount(ring, each, size) for each in (np.square(spectrum).ravel(), None))
    shown = frequency >= min(_PROFILE_FROM, frequency[-1] / 4)
    ripples = np.log(sums / np.maximum(counts, 1) + 1e-30)[: last + 1][shown]
    for _ in range(2):
        ripples = ripples - ndimage.gaussian_filter1d(
            ripples, _PROFILE_BACKGROUND * width, mode="nearest"
        )
    # The first rings would dwarf the others, so their height falls off more slowly here.
    height = np.sqrt(ndimage.gaussian_filter1d(ripples**2, _PROFILE_BACKGROUND * width)) + 1e-12
    ripples /= np.sqrt(height)
    ripples /= np.quantile(np.abs(ripples), 0.98) + 1e-12
    return RingProfile(
        frequency[shown], ripples.clip(-1.3, 1.3), None if fitted is None else fitted[shown]
    )


def _resolved(ctf_row: Ctf, frequency: np.ndarray, step: float) -> np.ndarray:
    """From 1 down to 0, as the rings come closer than two samples."""
    rings = 2 * wavelength_at(ctf_row.voltage_kv[0]) * ctf_row.defocus_u_angstrom[0] * frequency
    return np.clip(2 - 4 * np.abs(rings) * step, 0, 1)
