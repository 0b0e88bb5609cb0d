"""Defocus, astigmatism and tilt from a micrograph's Thon rings.

Each sector of the spectrum is matched with the rings of every defocus, and the best candidates are
refined and judged. The search follows CTFFIND4's in its scope (Rohou and Grigorieff, J Struct Biol
192, 2015).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from napari_graphwire.core.errors import GraphwireError
from napari_graphwire.micrographs.ice_ring import ice_ring
from napari_graphwire.micrographs.ring_profiles import (
    DEFOCI,
    FIRST_RING_ANGSTROM,
    STEP,
    Defocus,
    Profiles,
    in_sectors,
    judge,
    profiles_of,
    shifted_sums,
)
from napari_graphwire.micrographs.spectrum import amplitude_spectrum, require_image
from napari_graphwire.micrographs.tilt import FLAT, Tiles, Tilt

LEAST_SCORE = 5.5
"""Standard deviations. Without rings, the search lifts the score to about 3, and seldom to 5."""
# Of (U - V) / 2: the most, its most as a share of the defocus, and the step of the search.
_USUAL_ASTIGMATISM, _STRONG_ASTIGMATISM = (3000.0, 0.25, 200.0), (10_000.0, 0.5, 500.0)
_CANDIDATES = 4
_RANGE_MARGIN = 1.5  # a weak spectrum's defocus is looked for this factor beyond the clear ones'
_SAME_RINGS = 0.1  # two defoci that differ by a smaller share have found the same rings

Optics = tuple[float, float, float]
"""The voltage in kV, Cs in mm and the amplitude contrast."""


@dataclass(frozen=True, eq=False)
class CtfFit:
    """In RELION's conventions. With no rings and nothing expected, the defocus is NaN.

    Attributes:
        defocus_angle_deg: Of the larger defocus, U, from x towards y; 0 to 180.
        resolution_angstrom: How far out the rings follow the fit; NaN without rings.
        score: By how many standard deviations the rings stand out, with the two strongest
            extrema counted as no more than the third.
        tilt: Of the defocus about the micrograph's centre, with its standard error.
        ice_ring_angstrom: The spacing of a ring of crystalline ice, if one shows.
    """

    defocus_u_angstrom: float
    defocus_v_angstrom: float
    defocus_angle_deg: float
    resolution_angstrom: float
    score: float
    tilt: Tilt = FLAT
    tilt_error: float = np.inf
    ice_ring_angstrom: float | None = None

    @property
    def defocus_angstrom(self) -> float:
        return (self.defocus_u_angstrom + self.defocus_v_angstrom) / 2

    @property
    def has_rings(self) -> bool:
        return self.score >= LEAST_SCORE


class Expected(NamedTuple):
    """What the clear spectra of one collection say of a weak one, in angstroms."""

    astigmatism: tuple[float, float]
    least: float
    most: float
    tilt: Tilt

    @classmethod
    def from_fits(cls, defoci: np.ndarray, tilts: np.ndarray) -> "Expected":
        """From their (n, 3) U, V and angle, and their (n, 2) tilts."""
        u, v, angle = np.transpose(defoci)
        parts, mean = (u - v) / 2 * np.exp(2j * np.radians(angle)), (u + v) / 2
        cos, sin, along_x, along_y = np.median([parts.real, parts.imag, *np.transpose(tilts)], 1)
        limits = float(mean.min() / _RANGE_MARGIN), float(mean.max() * _RANGE_MARGIN)
        return cls((float(cos), float(sin)), *limits, (float(along_x), float(along_y)))


def fit_ctf(
    image: np.ndarray,
    pixel_size: float,
    *optics: float,
    expected: Expected | None = None,
    spectrum: tuple[np.ndarray, float] | None = None,
) -> CtfFit:
    """Fit a (height, width) micrograph with pixels of `pixel_size` angstroms, under `Optics`.

    With something `expected`, it gives the likeliest defocus within that, however weak the rings.
    `spectrum` is the image's `amplitude_spectrum`, if that is at hand.
    """
    spectrum = spectrum or amplitude_spectrum(image, pixel_size)
    if (whole := _profiles(*spectrum, *optics)) is None:
        return _as_fit(0.0, np.nan, np.full(3, np.nan))
    is_flat = expected and expected.tilt == FLAT
    tiles = None if is_flat else Tiles.of(image, pixel_size, *optics)
    fit = _within(expected, whole, tiles) if expected else _alone(whole, tiles)
    return replace(fit, ice_ring_angstrom=ice_ring(*spectrum))


def _alone(whole: Profiles, tiles: Tiles | None) -> CtfFit:
    best = _best(whole)
    flat = _as_fit(*best)
    if tiles is None:
        return flat
    plane = tiles.plane(best[2][1:] if flat.has_rings else np.zeros(2))
    fit = _as_fit(*_best(tiles.levelled(plane.defocus, plane.tilt))) if plane.is_clear else flat
    is_same = fit.has_rings and abs(plane.defocus / fit.defocus_angstrom - 1) < _SAME_RINGS
    return replace(fit, tilt=plane.tilt, tilt_error=plane.error) if is_same else flat


def fit_spectrum(spectrum: np.ndarray, pixel_size: float, *optics: float) -> CtfFit:
    """Fit a square, centred amplitude spectrum whose edge is at `2 * pixel_size` angstroms."""
    profiles = _profiles(spectrum, pixel_size, *optics)
    return _as_fit(*_best(profiles)) if profiles else _as_fit(0.0, np.nan, np.full(3, np.nan))


def _profiles(spectrum: np.ndarray, pixel_size: float, *optics: float) -> Profiles | None:
    """None if the pixels are too coarse for any ring."""
    require_image(spectrum, pixel_size, "spectrum")
    voltage_kv, cs_mm, amplitude_contrast = optics
    if spectrum.shape[0] != spectrum.shape[1]:
        raise GraphwireError(f"The spectrum has shape {spectrum.shape}. Give a square one.")
    if not (0 < voltage_kv < np.inf and np.isfinite(cs_mm) and 0 <= amplitude_contrast <= 1):
        raise GraphwireError(
            f"The voltage is {voltage_kv} kV, Cs is {cs_mm} mm and the amplitude contrast is "
            f"{amplitude_contrast}. Give a positive voltage, and a contrast from 0 to 1."
        )
    is_fine = 2 * pixel_size < FIRST_RING_ANGSTROM
    return profiles_of([spectrum], pixel_size, *optics)[0] if is_fine else None


def _as_fit(
    score: float, resolution: float, defocus: Defocus, tilt: Tilt = FLAT, is_expected: bool = False
) -> CtfFit:
    if score < LEAST_SCORE:
        resolution, defocus = np.nan, defocus if is_expected else np.full(3, np.nan)
    mean, astigmatism = float(defocus[0]), complex(*defocus[1:])
    angle = float(np.angle(astigmatism, deg=True) / 2 % 180)
    return CtfFit(mean + abs(astigmatism), mean - abs(astigmatism), angle, resolution, score, tilt)


def _within(expected: Expected, whole: Profiles, tiles: Tiles | None) -> CtfFit:
    astigmatism = np.array(expected.astigmatism)
    if tiles:
        matches = tiles.under(astigmatism, np.array([expected.tilt]))[0]
    else:
        matches = shifted_sums(
            whole.matches(whole.logs), in_sectors(np.array([[0, *astigmatism]]))
        )[0]
    allowed = DEFOCI.clip(expected.least, expected.most) == DEFOCI
    defocus = np.array([DEFOCI[np.where(allowed, matches, -np.inf).argmax()], *astigmatism])
    profiles, tilt = (
        (tiles.levelled(defocus[0], expected.tilt), expected.tilt) if tiles else (whole, FLAT)
    )
    return _as_fit(*judge(profiles, defocus), defocus, tilt, is_expected=True)


def _best(profiles: Profiles) -> tuple[float, float, Defocus]:
    """The score, the resolution and the defocus of the best of a few distinct ones."""
    seen, matches = (
        (profiles.logs - profiles.logs.mean()) @ profiles.whitening,
        profiles.matches(profiles.logs),
    )

    def mismatch(defocus: Defocus) -> float:
        expected = profiles.rings(in_sectors(defocus)) @ profiles.whitening
        return -np.vdot(expected, seen) / (np.linalg.norm(expected) + 1e-9)

    def refined(start: Defocus) -> Defocus:
        options = {"initial_simplex": start + STEP * np.eye(4, 3), "xatol": 3, "fatol": np.inf}
        return optimize.minimize(mismatch, start, method="Nelder-Mead", options=options).x

    starts, strong = _peaks(matches, *_USUAL_ASTIGMATISM), _peaks(matches, *_STRONG_ASTIGMATISM)[0]
    if mismatch(strong) < mismatch(starts[0]):
        starts.append(strong)
    judged = ((*judge(profiles, each), each) for each in map(refined, starts))
    return max(judged, key=lambda each: each[0])


def _peaks(matches: np.ndarray, most: float, most_share: float, step: float) -> list[Defocus]:
    """Where the sum of (SECTORS, DEFOCI) matches is highest, over a grid of astigmatisms."""
    axis = np.arange(-most, most + 1, step)
    grid = np.stack(np.meshgrid(0, axis, axis), axis=-1).reshape(-1, 3)
    grid = grid[np.linalg.norm(grid, axis=1) <= most]
    sums = shifted_sums(matches, in_sectors(grid))
    sums[np.linalg.norm(grid, axis=1)[:, None] > most_share * DEFOCI] = -np.inf
    best = sums.max(axis=0)
    peaks = np.flatnonzero(best == ndimage.maximum_filter1d(best, 7))
    peaks = peaks[np.argsort(-best[peaks], kind="stable")[:_CANDIDATES]]
    return [grid[sums[:, peak].argmax()] + np.array([DEFOCI[peak], 0, 0]) for peak in peaks]
