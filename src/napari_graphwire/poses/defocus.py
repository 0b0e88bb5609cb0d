"""A micrograph's defocus from its particles, each against the half map that has not seen it.

This is RELION's CTF refinement (Zivanov et al., eLife 7, 2018), with a plane for each micrograph.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_values, wavelength_at
from napari_graphwire.images.fourier import half_disc, point_shells
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.fits import Fits, Priors
from napari_graphwire.poses.residuals import seen_and_predicted
from napari_graphwire.poses.score import CLEAR, gain_sigmas

OFFSETS = np.arange(-20_000, 20_001, 100.0)
"""The changes of defocus that are tried, in angstroms."""
_LEAST_DEFOCUS = 1000.0
_TILTS = np.linspace(-1, 1, 21)  # changes of a tilt along x and y
_TILES = 4  # along each side; the particles in one share a defocus while a plane is sought


def defocus_curves(
    observed: Observations,
    fits: Fits,
    half: np.ndarray,
    grids: Sequence[np.ndarray],
    ctf: Ctf,
    width_angstrom: float,
    noise_power: np.ndarray,
) -> np.ndarray:
    """(count, OFFSETS) the log likelihood of one micrograph's particles at each change.

    `grids` has, for each half's particles, the other half's map.
    """
    shell, everyone = observed.shell, slice(None)
    whitening = (noise_power**-0.5)[point_shells(shell)].astype(np.float32)
    plain = Observations(observed.spectra, whitening[None], shell)
    seen, predicted = seen_and_predicted(plain, fits, half, grids)
    cross, energy = (seen * predicted.conj()).real, np.abs(predicted) ** 2
    sin, cos = (
        ctf_values(
            replace(ctf, phase_shift_deg=ctf.phase_shift_deg + turn),
            everyone,
            shell,
            width_angstrom,
        )
        for turn in (0, 90)
    )
    squared = np.sum(half_disc(shell) ** 2, axis=1) / width_angstrom**2
    phase = np.outer(np.pi * wavelength_at(ctf.voltage_kv[0]) * squared, OFFSETS).astype(np.float32)
    matched = (cross * sin) @ np.cos(phase) + (cross * cos) @ np.sin(phase)
    varying = (energy * (cos**2 - sin**2)) @ np.cos(2 * phase) - (2 * energy * sin * cos) @ np.sin(
        2 * phase
    )
    curves = Priors().scored(matched, (energy.sum(axis=1, keepdims=True) - varying) / 2)[1]
    return np.where(
        ctf.defocus_v_angstrom[:, None] + OFFSETS < _LEAST_DEFOCUS, curves.min(), curves
    )


def defocus_change(curves: np.ndarray, places: np.ndarray, least_gain: float) -> np.ndarray:
    """(3,) the change of the defocus at the centre, and of the tilt; zeros if nothing is gained.

    `places` are (count, 2) from the centre, in angstroms. Each half of the particles is scored
    under the change that the other half asks for. They must gain `least_gain` standard errors.
    """
    fold, design = np.arange(len(curves)) % 2, np.insert(places, 0, 1, axis=1)
    change, best = np.zeros(3), _at(curves, np.zeros(len(curves)))
    for tilts, least in ((np.zeros(1), least_gain), (_TILTS, CLEAR)):
        fitted = np.array([_fitted(curves[fold != k], places[fold != k], tilts) for k in (0, 1)])
        held_out = _at(curves, np.sum(design * fitted[fold], axis=1))
        if gain_sigmas(held_out, best) > least:
            change, best = _fitted(curves, places, tilts), held_out
    return change


def _at(curves: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(..., count) each curve at its (..., count) offset."""
    columns = np.rint((offsets - OFFSETS[0]) / (OFFSETS[1] - OFFSETS[0])).astype(int)
    return curves[np.arange(len(curves)), columns.clip(0, len(OFFSETS) - 1)]


def _fitted(curves: np.ndarray, places: np.ndarray, tilts: np.ndarray) -> np.ndarray:
    cell = (places - places.min(axis=0)) // (np.ptp(places, axis=0) / _TILES + 1)
    members = cell @ [1, _TILES] == np.unique(cell @ [1, _TILES])[:, None]
    centres = members @ places / members.sum(axis=1, keepdims=True)
    planes = np.stack(np.meshgrid(tilts, tilts), axis=-1).reshape(-1, 2)
    sums = _at(members @ curves, OFFSETS[:, None, None] + planes @ centres.T).sum(axis=2)
    offset, plane = np.unravel_index(sums.argmax(), sums.shape)
    return np.array([OFFSETS[offset], *planes[plane]])
