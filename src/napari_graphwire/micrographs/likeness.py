"""Whether some picks show the same things again and again, as a molecule's views do."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_graphwire.micrographs.binned import PIXELS_ACROSS, Binned

WIDTH = 1.5  # of an average's box, in blob sizes
_MOST_PICKS, _NEIGHBOURS = 400, 12
_SAMPLED = 24  # pixels across the blob
_RADII = (np.arange(12) + 0.5) / 16  # in blob sizes
_INSIDE = _RADII < 0.6
_AZIMUTHS, _FREQUENCIES, _TURNS = 32, 12, 24
_COARSE, _FINE = (0, 3.5), (4, 9)  # cycles across the blob; their noise is independent
_SHOWN, _BOX = 4, 32


def likeness(
    micrographs: Sequence[Binned], picks: Sequence[np.ndarray], size: float
) -> tuple[float, np.ndarray]:
    """The share of a pick's fine detail that its neighbours predict, and some of their averages.

    Neighbours are chosen and turned by the coarse band alone. Each micrograph has its (n, 2) picks,
    the best first, and `size` is their blob's in angstroms.
    """
    each = max(1, _MOST_PICKS // len(micrographs))
    better = (own[: max(each, len(own) // 2)] for own in picks)
    chosen = (own[:: max(1, len(own) // each)][:each] for own in better)
    rings = np.concatenate(
        [_rings(m, own, size) for m, own in zip(micrographs, chosen, strict=True)]
    )
    if len(rings) <= _NEIGHBOURS:
        return 0.0, np.zeros((0, _BOX, _BOX), np.float32)
    rings /= np.linalg.norm(rings, axis=(2, 3), keepdims=True) + 1e-9
    nearest, phases, mirrored = _neighbours(rings[:, 0][:, _INSIDE])
    others = np.where(mirrored[..., None, None, None], rings[nearest].conj(), rings[nearest])
    means = (others * phases[:, :, None, None, :]).mean(axis=1)
    products = (rings[:, 1] * means[:, 1].conj()).real[:, _INSIDE]
    predicted = products[..., 1:].sum(axis=(1, 2)) + products[..., 0].sum(axis=1) / 2
    shown: list[int] = []
    for row in np.argsort(-np.linalg.norm(means, axis=(1, 2)).sum(axis=1)).tolist():
        if len(shown) < _SHOWN and not np.isin(nearest[row], nearest[shown]).any():
            shown.append(row)
    return float(predicted.mean()), np.array([_picture(means[row].sum(axis=0)) for row in shown])


def _rings(micrograph: Binned, picks: np.ndarray, size: float) -> np.ndarray:
    """(n, 2, radii, frequencies) both bands round each pick, whitened and phase flipped."""
    fine = micrograph.for_diameter(size * PIXELS_ACROSS / _SAMPLED)
    cycles = fine.frequency * size
    gain = fine.whitening(fine.frequency, size) * np.sign(fine.transfer(fine.frequency))
    around = size * np.outer(_RADII, np.exp(2j * np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS))
    centres = (picks[:, ::-1] + 0.5) * fine.pixel_size / fine.step - 0.5
    places = [
        centres[:, axis, None, None] + part / fine.step[axis]
        for axis, part in enumerate((around.imag, around.real))
    ]
    bands = (
        fine.filtered(gain * (low < cycles) * (cycles <= high)) for low, high in (_COARSE, _FINE)
    )
    polar = [ndimage.map_coordinates(band, places, order=1, mode="nearest") for band in bands]
    weighted = np.stack(polar, axis=1) * np.sqrt(_RADII, dtype=np.float32)[:, None]
    return fft.rfft(weighted)[..., :_FREQUENCIES]


def _neighbours(rings: np.ndarray) -> tuple[np.ndarray, ...]:
    """(n, neighbours) rows, the (n, neighbours, frequencies) phases that turn them, and mirrors."""
    # Every pick matches the blob, so that part tells nothing.
    rings = rings.copy()
    rings[..., 0] = np.sqrt(0.5) * (rings[..., 0] - rings[..., 0].mean(axis=0))
    rings = (rings / (np.linalg.norm(rings, axis=(1, 2), keepdims=True) + 1e-9)).transpose(2, 0, 1)
    turns = np.outer(np.arange(_TURNS), np.arange(_FREQUENCIES)) / _TURNS
    phases = np.exp(2j * np.pi * turns).astype(np.complex64)
    products = (rings @ other.mT for other in (rings.conj(), rings))
    scores = np.concatenate([np.tensordot(phases, each, 1).real for each in products])
    best = scores.max(axis=0)
    np.fill_diagonal(best, -np.inf)
    nearest = np.argsort(-best, axis=1)[:, :_NEIGHBOURS]
    turn = np.take_along_axis(scores.argmax(axis=0), nearest, axis=1)
    return nearest, phases[turn % _TURNS].conj(), turn >= _TURNS


def _picture(rings: np.ndarray) -> np.ndarray:
    polar = fft.irfft(rings, _AZIMUTHS) / np.sqrt(_RADII)[:, None]
    axis = WIDTH * (np.arange(_BOX) + 0.5 - _BOX / 2) / _BOX
    places = axis + 1j * axis[:, None]
    radius = np.interp(np.abs(places), _RADII, np.arange(len(_RADII)))
    azimuth = np.angle(places) / (2 * np.pi) * _AZIMUTHS
    picture = ndimage.map_coordinates(polar, [radius, azimuth], order=1, mode="grid-wrap")
    return (picture * (np.abs(places) < WIDTH / 2)).astype(np.float32)
