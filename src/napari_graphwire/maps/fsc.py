"""Fourier shell correlation."""

from functools import lru_cache

import numpy as np
from scipy import fft

from napari_graphwire.images.fourier import centre_distance

GOLD_STANDARD = 0.143
_MOST_SPREAD = 0.9  # limits the mask's part in the FSC, so that the correction stays finite
_LEAST_FSC = 0.005  # no shell of a filtered map is removed altogether


@lru_cache(maxsize=8)
def rfft_shells(box: int) -> np.ndarray:
    """The shell of each sample of a map's real transform."""
    return np.rint(fft.ifftshift(centre_distance(box, 3))[..., : box // 2 + 1]).astype(np.int16)


def spectral_products(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """The maps' cross power, and the power of each, at the samples of `rfft_shells`."""
    a, b = (fft.rfftn(volume) for volume in (first, second))
    for spectrum in (a, b):
        spectrum[..., 0] *= 0.5**0.5  # this plane holds both of each conjugate pair
    return [x.real * y.real + x.imag * y.imag for x, y in ((a, b), (a, a), (b, b))]


def fsc(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(box // 2,) correlation of two cubic maps in each shell; shell 0 is 1 by convention."""
    box, shells = len(first), rfft_shells(len(first)).ravel().astype(np.intp)
    cross, own, other = (
        np.bincount(shells, power.ravel())[: box // 2] for power in spectral_products(first, second)
    )
    curve = cross / (np.sqrt(own * other) + 1e-30)
    curve[0] = 1
    return curve


def corrected_fsc(
    first: np.ndarray, second: np.ndarray, mask: np.ndarray, shell: int
) -> np.ndarray:
    """The FSC under a mask, less what the mask spreads from up to `shell` into finer shells.

    That part is the FSC of the same maps with random phases past `shell` (Chen et al.,
    Ultramicroscopy 135, 2013).
    """
    rng = np.random.default_rng(0)
    scrambled = (random_phases(volume, shell, rng) * mask for volume in (first, second))
    spread = np.clip(fsc(*scrambled), 0, _MOST_SPREAD)
    spread[: shell + 2] = 0
    return (fsc(first * mask, second * mask) - spread) / (1 - spread)


def random_phases(volume: np.ndarray, shell: int, rng: np.random.Generator) -> np.ndarray:
    """The map with its amplitudes kept, and its phases past `shell` drawn at random."""
    turn = fft.rfftn(rng.standard_normal(volume.shape, np.float32))
    turn = np.where(rfft_shells(len(volume)) > shell, turn / (np.abs(turn) + 1e-30), 1)
    return fft.irfftn(fft.rfftn(volume) * turn, volume.shape)


def filtered(volume: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The map with each shell multiplied by its (shells,) `gain`, and later shells removed."""
    padded = np.zeros(max(len(volume), len(gain)), np.float32)
    padded[: len(gain)] = gain
    return fft.irfftn(fft.rfftn(volume) * padded[rfft_shells(len(volume))], volume.shape)


def signal_share(curve: np.ndarray) -> np.ndarray:
    """2 FSC / (1 + FSC): the share of signal in each shell of the mean of two half maps."""
    curve = np.clip(curve, _LEAST_FSC, 1)
    return 2 * curve / (1 + curve)


def crossing(curve: np.ndarray, level: float = GOLD_STANDARD) -> float:
    """The fractional shell where a curve first falls to `level`, past shell 1; else its last."""
    below = np.flatnonzero(curve[2:] < level)
    if not len(below):
        return float(len(curve) - 1)
    shell = below[0] + 1
    return float(
        shell + np.clip((curve[shell] - level) / (curve[shell] - curve[shell + 1] + 1e-9), 0, 1)
    )


def lasting_crossing(curve: np.ndarray, level: float = GOLD_STANDARD) -> float:
    """As `crossing`, but past any dip that later shells more than make up for."""
    last = int(np.cumsum(curve - level).argmax())
    return crossing(np.concatenate([np.ones(last), curve[last:]]), level)
