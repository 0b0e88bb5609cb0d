"""Whether the stated CTF agrees with the rings in the particles' power spectrum."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_graphwire.core.evidence import Evidence
from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.ctf import ctf_values
from napari_graphwire.images.fourier import last_shell, shell_means, to_spectra

_GROUPS, _GROUP_SIZE, _LEAST_GROUP = 16, 120, 40
_TRIED_DEFOCI = np.geomspace(3e3, 6e4, 240)  # angstroms
_TRIED_SCALES = np.geomspace(0.08, 12, 300)
_FIRST_SHELL = 5  # the molecule's own outline rules the shells below
_FEWEST_ZEROS = 2  # a CTF with fewer has no rings, only a slope that any molecule can match
_BACKGROUND_SHELLS = 1.5
_RING_FLOOR = 0.7  # noise that the CTF does not touch, relative to what it does


def ring_agreement(images: np.ndarray, ctf: Ctf, width_angstrom: float) -> Evidence:
    """Figures for (count, box, box) images that are `width_angstrom` angstroms across.

    Groups of particles with a like stated defocus give one spectrum each, whose ripples are
    correlated with a CTF's. The molecule has ripples too, but the same in every group.

    Returns:
        stated_rings, best_rings: The correlation with the stated CTF, and with the defocus that
            fits each group best.
        stated_trend, best_trend: The same for how the groups differ, with the stated defoci as
            they are and at their best common scale.
        trend_error: The standard error of those two, from how few groups and shells there are.
        stated_defocus, rings_defocus, trend_defocus: Medians in angstroms, as stated and by either
            fit.
    """
    defocus = (ctf.defocus_u_angstrom + ctf.defocus_v_angstrom) / 2
    figures = Evidence(stated_defocus=float(np.median(defocus)))
    shell = last_shell(images.shape[-1])
    if shell < 2 * _FIRST_SHELL:
        return figures
    order = np.argsort(defocus, kind="stable")
    parts = np.array_split(order, int(np.clip(len(order) // _LEAST_GROUP, 1, _GROUPS)))
    groups = [part[:_GROUP_SIZE] for part in parts]
    seen, stated = (
        _ripples(shell_means(np.array([power.mean(axis=0) for power in each]), shell))
        for each in (
            (np.abs(to_spectra(images[rows], shell)) ** 2 for rows in groups),
            (ctf_values(ctf, rows, shell, width_angstrom) ** 2 + _RING_FLOOR for rows in groups),
        )
    )
    tried = ctf_values(_with_defoci(ctf, _TRIED_DEFOCI), slice(None), shell, width_angstrom)
    powers = shell_means(tried**2 + _RING_FLOOR, shell)
    zeros = np.count_nonzero(np.diff(np.sign(np.diff(powers[:, 1:]))) > 0, axis=1)
    patterns, has_rings = _ripples(powers), zeros >= _FEWEST_ZEROS
    fits = _unit(seen) @ _unit(patterns).T * has_rings
    scaled = np.outer(_TRIED_SCALES, [np.median(defocus[rows]) for rows in groups])
    nearest = np.searchsorted(_TRIED_DEFOCI, scaled).clip(max=len(_TRIED_DEFOCI) - 1)
    trends = _trend(patterns[nearest]) @ _trend(seen) * has_rings[nearest[:, len(groups) // 2]]
    return figures | Evidence(
        stated_rings=float(np.mean(np.sum(_unit(seen) * _unit(stated), axis=1))),
        best_rings=float(fits.max(axis=1).mean()),
        rings_defocus=float(np.median(_TRIED_DEFOCI[fits.argmax(axis=1)])),
        stated_trend=float(_trend(stated) @ _trend(seen)),
        best_trend=float(trends.max()),
        trend_error=float(max(1, seen[1:].size) ** -0.5),
        trend_defocus=float(np.median(scaled[trends.argmax()])),
    )


def _with_defoci(ctf: Ctf, defoci: np.ndarray) -> Ctf:
    """The typical optics, at each defocus and without astigmatism."""
    arrays = {name: value for name, value in vars(ctf).items() if isinstance(value, np.ndarray)}
    typical: dict = {name: np.full(len(defoci), np.median(v)) for name, v in arrays.items()}
    return replace(replace(ctf, **typical), defocus_u_angstrom=defoci, defocus_v_angstrom=defoci)


def _ripples(power: np.ndarray) -> np.ndarray:
    """(..., shells) spectra as logarithms, without their background and their first shells."""
    logs = np.log(power + 1e-20)
    for _ in range(2):  # twice, so that a curved background goes too
        logs -= ndimage.gaussian_filter1d(logs, _BACKGROUND_SHELLS, mode="nearest")
    return logs[..., _FIRST_SHELL:-1]


def _trend(ripples: np.ndarray) -> np.ndarray:
    """How (..., groups, shells) ripples differ from their mean, as unit vectors."""
    centred = ripples - ripples.mean(axis=-2, keepdims=True)
    return _unit(centred.reshape(*ripples.shape[:-2], -1))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-4)
