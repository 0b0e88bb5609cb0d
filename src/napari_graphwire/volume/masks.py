"""Soft masks that take the noise out of a map's solvent."""

import numpy as np
from scipy import ndimage

from napari_graphwire.images.fourier import centre_distance, soft_edge
from napari_graphwire.volume.fsc import fsc

_OUTLINE_LEVEL = 0.25  # of the molecule's densest parts
_MOST_GROWTH = 1.4


def sphere_mask(box: int, radius: float) -> np.ndarray:
    """A soft ball for a particle whose radius is a share of the box."""
    return soft_edge(centre_distance(box, 3) / box - min(radius, 0.45), 0.08)


def molecule_mask(volume: np.ndarray, radius: float) -> np.ndarray:
    """A generous soft envelope of the density that survives a strong blur."""
    box = len(volume)
    ball = sphere_mask(box, 1.15 * radius)
    size = radius * box
    smooth = ndimage.gaussian_filter(volume * ball, 0.055 * size)
    inside = smooth > 0.12 * np.quantile(smooth[ball > 0.5], 0.995)
    if not inside.any():
        return ball
    distance = ndimage.distance_transform_edt(~inside)
    return ball * soft_edge(distance - 0.04 * size, max(2.0, 0.16 * size))


def molecule_radius(volume: np.ndarray, guess: float) -> float:
    """The radius of a map's molecule, from a guess; both are shares of the box."""
    box = len(volume)
    distance = centre_distance(box, 3) / box
    smooth = ndimage.gaussian_filter(volume, 0.055 * guess * box)
    near = distance < min(0.5, _MOST_GROWTH * guess)
    inside = near & (smooth > _OUTLINE_LEVEL * np.quantile(smooth[distance < guess], 0.99))
    if not inside.any():
        return guess
    radius = np.quantile(distance[inside], 0.995) + 0.5 / box
    return round(float(np.clip(radius, guess / _MOST_GROWTH, 0.5)), 2)


def best_mask(
    first: np.ndarray, second: np.ndarray, outlined: np.ndarray, radius: float
) -> np.ndarray:
    """A ball, the envelope of `outlined` or a blend: whichever lets `first` best predict `second`.

    An envelope can cut off a weak domain or a dark halo, and this test notices.
    """
    ball = sphere_mask(len(first), radius)
    envelope = molecule_mask(outlined, radius)
    tight = sphere_mask(len(first), 0.88 * radius)
    options = [ball, tight, (tight + envelope) / 2, envelope]

    def shared_information(mask: np.ndarray) -> float:
        curve = np.clip(fsc(first * mask, second * ball), 0, 0.9999)
        return -float(np.arange(len(curve)) ** 2 @ np.log1p(-(curve**2)))

    return max(options, key=shared_information)
