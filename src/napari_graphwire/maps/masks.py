"""Soft masks that take the noise out of a map's solvent."""

import numpy as np
from scipy import ndimage

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.images.fourier import centre_distance, resample, soft_edge
from napari_graphwire.maps.fsc import fsc

_OUTLINE_LEVEL = 0.25  # of the molecule's densest parts
_LEAST_PIECE = 0.1  # of the heaviest piece of density; a lighter one is not the molecule's
_PAIR = 0.4, 0.15  # the least shares of all density in a particle, and in its neighbour
_MOST_GROWTH = 1.4  # a map may change the radius by at most this factor
_LARGEST_BALL = 0.45  # as a fraction of the box
_BALL_EDGE = 0.08  # the width of the ball's soft edge, as a fraction of the box
_ENVELOPE_REACH = 1.15  # an envelope stays within so many particle radii
_BLUR = 0.055  # of the map that an outline is drawn on, in particle radii
_ENVELOPE_LEVEL = 0.12  # of the densest parts; low, so that weak domains stay inside
_CLOSE_LEVEL = 0.3  # that of a full-size FSC's envelope
_ENVELOPE_MARGIN = 0.04  # how far the envelope is extended, in particle radii
_ENVELOPE_EDGE = 0.16  # the width of its soft edge, likewise; a sharper one inflates the FSC
_MASK_BOX = 64
_TIGHT_BALL = 0.88  # in particle radii, for when the radius is generous


def ball_mask(box: int, radius_fraction: float) -> np.ndarray:
    """A soft ball for a particle whose radius is a fraction of the box."""
    return soft_edge(
        centre_distance(box, 3) / box - min(radius_fraction, _LARGEST_BALL), _BALL_EDGE
    )


def molecule_mask(
    volume: np.ndarray, radius_fraction: float, level: float = _ENVELOPE_LEVEL
) -> np.ndarray:
    """A soft envelope of the density that survives a strong blur."""
    box = len(volume)
    ball = ball_mask(box, _ENVELOPE_REACH * radius_fraction)
    size = radius_fraction * box
    smooth = ndimage.gaussian_filter(volume * ball, _BLUR * size)
    inside = smooth > level * np.quantile(smooth[ball > 0.5], 0.995)
    if not inside.any():
        return ball
    distance = ndimage.distance_transform_edt(~inside)
    return ball * soft_edge(distance - _ENVELOPE_MARGIN * size, max(2.0, _ENVELOPE_EDGE * size))


def molecule_radius(volume: np.ndarray, guess: float) -> float:
    """The radius of a map's molecule, from a guess; both are fractions of the box."""
    if not (pieces := _pieces(volume, guess, _BLUR)):
        return guess
    reach = _reach(np.concatenate([places for places, _ in pieces]), len(volume))
    return round(float(np.clip(reach, guess / _MOST_GROWTH, 0.5)), 2)


def piece_radius(volume: np.ndarray, radius_fraction: float) -> float | None:
    """That of the map's main piece, as a fraction of the box, if another lies beside it.

    In crowded boxes that are far wider than the particle, a map can take in a neighbour.
    """
    pieces = _pieces(volume, radius_fraction, 1.5 * _BLUR)
    masses = np.array([density.sum() for _, density in pieces])
    if len(pieces) < 2 or any(masses[:2] / masses.sum() < _PAIR):
        return None
    centres = [np.average(places, 0, density) for places, density in pieces[:2]]
    gyration = sum(np.trace(np.cov(p.T, aweights=w, ddof=0)) ** 0.5 for p, w in pieces[:2])
    if np.linalg.norm(centres[0] - centres[1]) < gyration:  # as a core within its shell
        return None
    return round(_reach(pieces[0][0] - centres[0], len(volume)), 2)


def _pieces(volume: np.ndarray, guess: float, blur: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Heaviest first, each piece's (n, 3) voxels in fractions of the box, and its (n,) density."""
    box = len(volume)
    distance = centre_distance(box, 3) / box
    smooth = ndimage.gaussian_filter(volume, blur * guess * box)
    near = distance < min(0.5, _MOST_GROWTH * guess)
    inside = near & (smooth > _OUTLINE_LEVEL * np.quantile(smooth[distance < guess], 0.99))
    if not inside.any():
        return []
    # Neighbours that often lie in one place show as small islands.
    labels = ndimage.label(inside)[0]
    mass = np.bincount(labels[inside], smooth[inside])
    heavy = [k for k in np.argsort(-mass) if k and mass[k] >= _LEAST_PIECE * mass.max()]
    return [((np.argwhere(labels == k) - box // 2) / box, smooth[labels == k]) for k in heavy]


def _reach(places: np.ndarray, box: int) -> float:
    return float(np.quantile(np.linalg.norm(places, axis=1), 0.995) + 0.5 / box)


def best_mask(
    first: np.ndarray,
    second: np.ndarray,
    outlined: np.ndarray,
    radius_fraction: float,
    tie: float = 0.0,
) -> np.ndarray:
    """A ball, the envelope of `outlined` or a blend: whichever lets `first` best predict `second`.

    An envelope can cut off a weak domain or a dark halo, and this test notices. Masks within the
    share `tie` of the best score count as equal, and the smallest is taken: it keeps least noise.
    """
    ball = ball_mask(len(first), radius_fraction)
    envelope = molecule_mask(outlined, radius_fraction)
    tight = ball_mask(len(first), _TIGHT_BALL * radius_fraction)
    options = [ball, tight, (tight + envelope) / 2, envelope]

    def shared_information(mask: np.ndarray) -> float:
        curve = np.clip(fsc(first * mask, second * ball), 0, 0.9999)
        return -float(np.arange(len(curve)) ** 2 @ np.log1p(-(curve**2)))

    information = np.array(list(map_threads(shared_information, zip(options))))
    is_tied = information >= (1 - tie) * information.max()
    return options[np.where(is_tied, [mask.sum() for mask in options], np.inf).argmin()]


def fine_mask(
    first: np.ndarray, second: np.ndarray, outlined: np.ndarray, radius_fraction: float
) -> np.ndarray:
    """`best_mask` for maps of any size. It is drawn on small copies, so it holds no fine detail."""
    box = len(first)
    small = [resample(volume, min(box, _MASK_BOX), 3) for volume in (first, second, outlined)]
    return resized_mask(best_mask(small[0], small[1], small[2], radius_fraction), box)


def close_mask(volume: np.ndarray, radius_fraction: float) -> np.ndarray:
    """For a full-size FSC, which solvent would lower. It may leave out weak domains."""
    small = resample(volume, min(len(volume), _MASK_BOX), 3)
    return resized_mask(molecule_mask(small, radius_fraction, _CLOSE_LEVEL), len(volume))


def resized_mask(mask: np.ndarray, box: int) -> np.ndarray:
    """The same soft mask on `box` samples. Linear weights keep it between 0 and 1."""
    places = (np.arange(box) - box // 2) * len(mask) / box + len(mask) // 2
    weights = np.maximum(1 - np.abs(places[:, None] - np.arange(len(mask))), 0).astype(np.float32)
    for _ in range(3):
        mask = np.tensordot(mask, weights, (0, 1))
    return np.minimum(mask, 1)
