"""The contrast transfer function, with RELION's signs: positive at low frequency."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_graphwire.core.particles import Ctf
from napari_graphwire.images.fourier import half_disc


def ctf_values(ctf: Ctf, rows: slice | np.ndarray, shell: int, width_angstrom: float) -> np.ndarray:
    """(rows, points) float32 CTF on a packed spectrum, for a box of the given width.

    It is sin(pi lambda defocus k^2 - pi / 2 Cs lambda^3 k^4 + arcsin(amplitude contrast) + phase
    shift).
    """
    return ctf_at(ctf, rows, *(half_disc(shell).T / width_angstrom))


def radial_ctf(ctf: Ctf, shell: int, width_angstrom: float) -> np.ndarray:
    """(count, shell + 1) `ctf_values` in each shell, at the mean defocus."""
    mean = (ctf.defocus_u_angstrom + ctf.defocus_v_angstrom) / 2
    even = replace(ctf, defocus_u_angstrom=mean, defocus_v_angstrom=mean)
    return ctf_at(even, slice(None), np.arange(shell + 1) / width_angstrom, np.zeros(shell + 1))


def wavelength_at(voltage_kv: Any) -> Any:
    """Of the electrons, in angstroms."""
    volts = 1e3 * voltage_kv
    return 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))


def ctf_at(ctf: Ctf, rows: slice | np.ndarray, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """(rows, n) the CTF at (n,) frequencies in cycles per angstrom."""
    squared = kx**2 + ky**2
    wavelength = wavelength_at(ctf.voltage_kv[rows])
    u, v = ctf.defocus_u_angstrom[rows], ctf.defocus_v_angstrom[rows]
    twice = 2 * np.radians(ctf.defocus_angle_deg[rows])
    terms = [
        (np.pi * wavelength * (u + v) / 2, squared),
        (np.pi * wavelength * (u - v) / 2 * np.cos(twice), kx**2 - ky**2),
        (np.pi * wavelength * (u - v) / 2 * np.sin(twice), 2 * kx * ky),
        (-np.pi / 2 * 1e7 * ctf.spherical_aberration_mm[rows] * wavelength**3, squared**2),
        (
            np.arcsin(ctf.amplitude_contrast[rows]) + np.radians(ctf.phase_shift_deg[rows]),
            np.ones_like(squared),
        ),
    ]
    per_particle, per_point = (np.array(side, np.float32) for side in zip(*terms, strict=True))
    values = np.sin(per_particle.T @ per_point)
    return np.abs(values) if ctf.phase_flipped else values
