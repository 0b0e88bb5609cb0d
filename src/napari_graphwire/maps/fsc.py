"""Fourier shell correlation."""

import numpy as np
from scipy import fft

from napari_graphwire.images.fourier import centre_distance

GOLD_STANDARD = 0.143


def fsc(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(box // 2,) correlation of two cubic maps in each shell; shell 0 is 1 by convention."""
    box = len(first)
    shells = np.rint(fft.ifftshift(centre_distance(box, 3))[..., : box // 2]).astype(int).ravel()
    a, b = (fft.rfftn(volume)[..., : box // 2] for volume in (first, second))
    for spectrum in (a, b):
        spectrum[..., 0] *= 0.5**0.5  # this plane holds both of each conjugate pair
    cross, own, other = (
        np.bincount(shells, (x * y.conj()).real.ravel())[: box // 2]
        for x, y in ((a, b), (a, a), (b, b))
    )
    curve = cross / (np.sqrt(own * other) + 1e-30)
    curve[0] = 1
    return curve


def random_phases(volume: np.ndarray, shell: int, rng: np.random.Generator) -> np.ndarray:
    """The map with its amplitudes kept, and its phases past `shell` drawn at random."""
    noise = fft.fftn(rng.standard_normal(volume.shape, np.float32))
    finer = np.rint(fft.ifftshift(centre_distance(len(volume), 3))) > shell
    return fft.ifftn(fft.fftn(volume) * np.exp(1j * np.angle(noise) * finer)).real


def crossing(curve: np.ndarray, level: float = GOLD_STANDARD) -> float:
    """The fractional shell where a curve first falls to `level`, past shell 1; else its last."""
    below = np.flatnonzero(curve[2:] < level)
    if not len(below):
        return float(len(curve) - 1)
    shell = below[0] + 1
    return float(
        shell + np.clip((curve[shell] - level) / (curve[shell] - curve[shell + 1] + 1e-9), 0, 1)
    )
