"""The stated CTF is a hypothesis: other readings of it compete on held-out particles."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_values, radial_ctf
from napari_graphwire.images.fourier import point_shells, shell_means
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.refinement import refine
from napari_graphwire.poses.residuals import seen_and_predicted
from napari_graphwire.poses.score import (
    CLEAR,
    FULL_TRIAL,
    IN_REACH,
    QUICK_TRIAL,
    Trial,
    beats,
    gain_sigmas,
    ranking,
)
from napari_graphwire.poses.verdict import reading_gains

_PIXEL_FACTORS = np.geomspace(1 / 5, 5, 321)  # true pixel size over the stated one
_STATED, _NO_CTF = "stated", "reading_no_ctf"
_MOST_TURNS = 3
_CALIBRATION = 1.07  # a pixel size that is off by a smaller factor is no mistake
# Where all particles have about one defocus, the map takes up a wrong reading, and its own noise
# then favours either. Real mistakes cost 2% of the score or more, and this share is a tie.
_TIE = 0.003


def tested_readings(
    model: Model, ctf: Ctf, width_angstrom: float, noise_power: np.ndarray
) -> Evidence:
    """Gains over the stated reading in standard errors: of the likeliest other, and of no CTF.

    `ctf` has a row for each particle of the refined model, and `noise_power` one for each shell.
    `pixel_factor` is the factor on the pixel size that `reading_scale` was tried at.
    """
    gains = _gains(Trial.of(model, QUICK_TRIAL), ctf, width_angstrom, noise_power)
    closest = np.nanmax(list(reading_gains(gains).values()))
    if closest < IN_REACH or len(model.problem) <= QUICK_TRIAL:
        return gains
    return _gains(Trial.of(model, FULL_TRIAL), ctf, width_angstrom, noise_power)


def _gains(trial: Trial, ctf: Ctf, width_angstrom: float, noise_power: np.ndarray) -> Evidence:
    ctf, shell = ctf.part(trial.rows), trial.shell
    stated = trial.model.problem.observed.part(shell=shell)
    whitening = (noise_power**-0.5)[point_shells(shell)].astype(np.float32)

    def transfer(width: float = width_angstrom, **changes: Any) -> np.ndarray:
        return whitening * ctf_values(replace(ctf, **changes), slice(None), shell, width)

    def read_with(transfer: np.ndarray) -> Model:
        observed = Observations(stated.spectra, transfer, shell)
        return replace(trial.model, problem=replace(trial.model.problem, observed=observed))

    typical = np.sqrt(shell_means(np.mean(stated.transfer**2, axis=0), shell))
    transfers = {
        _STATED: stated.transfer,
        _NO_CTF: typical[None, point_shells(shell)],
        "reading_flip": transfer(phase_flipped=not ctf.phase_flipped),
    }
    if 0 < np.abs(ctf.phase_shift_deg).max() <= 2 * np.pi:
        transfers["reading_radians"] = transfer(phase_shift_deg=np.degrees(ctf.phase_shift_deg))
    for turn in range(_MOST_TURNS):
        factor = _likeliest_pixel_factor(trial, whitening, ctf, width_angstrom)
        tried = transfers | ({"reading_scale": transfer(factor * width_angstrom)} if factor else {})
        found = list(map_threads(trial.score, zip(map(read_with, tried.values()))))
        scores = dict(zip(tried, found, strict=True))
        best = list(tried)[1 + ranking(found[1:])[0]]
        if turn == _MOST_TURNS - 1 or _gain(scores[best], scores[_STATED]) <= CLEAR:
            break
        # Poses that were found under a mistake can hide which one it was.
        trial = trial._replace(model=refine(replace(read_with(tried[best]), rounds=0)))
    # A reading that only does less harm than the stated one explains nothing.
    kept = [best, _NO_CTF] if beats(scores[best], scores[_NO_CTF]) else [_NO_CTF]
    gains = {name: _gain(scores[name], scores[_STATED]) for name in kept}
    return Evidence.of(gains) | Evidence(pixel_factor=factor or 1.0)


def _gain(other: np.ndarray, stated: np.ndarray) -> float:
    """In standard errors. A gain counts only as far as it exceeds a tie."""
    beyond = gain_sigmas(other - _TIE * stated.mean(), stated)
    return min(gain_sigmas(other, stated), max(beyond, 0.0))


def _likeliest_pixel_factor(
    trial: Trial, whitening: np.ndarray, ctf: Ctf, width_angstrom: float
) -> float | None:
    """The best but 1, from how the agreement with the other half's map changes sign with defocus.

    That needs no Thon rings. The map may have any gain in each shell, as a wrong CTF gives it.
    """
    model, shell = trial.model, trial.shell
    plain = Observations(model.problem.observed.part(shell=shell).spectra, whitening[None], shell)
    grids = [volume_to_grid(volume, shell) for volume in model.half_maps(shell).under_ball()[::-1]]
    seen, predicted = seen_and_predicted(plain, model.fits, model.problem.half, grids)
    cross = shell_means((seen * predicted.conj()).real, shell)
    energy, counts = shell_means(np.abs(predicted) ** 2, shell), np.bincount(point_shells(shell))

    def likelihood(factor: float) -> float:
        values = radial_ctf(ctf, shell, factor * width_angstrom)
        return counts @ (np.sum(values * cross, 0) ** 2 / (np.sum(values**2 * energy, 0) + 1e-30))

    curve = np.array(list(map(likelihood, _PIXEL_FACTORS)))
    peaks = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    peaks = peaks[np.abs(np.log(_PIXEL_FACTORS[peaks])) > np.log(_CALIBRATION)]
    return float(_PIXEL_FACTORS[peaks[curve[peaks].argmax()]]) if len(peaks) else None
