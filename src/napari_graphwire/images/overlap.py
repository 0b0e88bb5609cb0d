"""Boxes that were cut from one place of a micrograph share their noise."""

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.images.fourier import point_shells, to_images
from napari_graphwire.images.observations import Observations

_COARSE = 0.4  # this share of the shells is left out, as the molecule rules them
_SHARED = 0.45  # the phase correlation of two boxes is their overlap, and must reach this
_BEYOND_CHANCE = 9  # and so many standard errors, which is more in a very small box
_SPECKLES = 192  # so many points of a power spectrum tell one box's noise from another's
_AS_ALIKE, _MOST_COPIES = 0.6, 4  # a copy stands out: few others reach this share of its likeness


def like_noise(observed: Observations) -> np.ndarray:
    """(n, 2) rising rows whose power spectra have the same speckle, which no shift changes."""
    fine = np.flatnonzero(point_shells(observed.shell) > _COARSE * observed.shell)
    points = fine[:: -(-len(fine) // _SPECKLES)]
    speckle = np.abs(observed.held.spectra[observed.rows[:, None], points])
    speckle /= speckle.mean(axis=0) + 1e-30
    speckle -= speckle.mean(axis=1, keepdims=True)
    speckle /= np.linalg.norm(speckle, axis=1, keepdims=True) + 1e-30

    def block(rows: slice) -> np.ndarray:
        likeness, own = speckle[rows] @ speckle.T, np.arange(rows.start, rows.stop)
        likeness[own - rows.start, own] = 0
        alike = likeness > _AS_ALIKE * likeness.max(axis=1, keepdims=True)
        few = np.flatnonzero(np.count_nonzero(alike, axis=1) <= _MOST_COPIES)
        at, other = np.nonzero(alike[few])
        return np.column_stack([own[few[at]], other])

    pairs = np.concatenate(list(map_threads(block, zip(blocks(len(speckle), 128)))))
    return np.unique(np.sort(pairs, axis=1), axis=0)


def shared_noise(observed: Observations, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (n, 2) rows: (n,) whether they share their noise, and the (n, 2) (x, y) offset.

    It is where a feature lies in the first box less where it lies in the second, as a fraction of
    the box.
    """
    shell = observed.shell
    box, fine = 2 * shell + 2, point_shells(shell) > _COARSE * shell

    def block(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        first, second = (observed.part(end).spectra for end in pairs[rows].T)
        product = first * second.conj()
        phases = product * (fine / (np.abs(product) + 1e-30)).astype(np.float32)
        # Twice the samples, so that no peak falls between them.
        correlation = to_images(phases, shell, 2 * box).reshape(len(phases), -1)
        y, x = np.divmod(correlation.argmax(axis=1), 2 * box)
        peak = correlation.max(axis=1) * (2 * box) ** 2 / (2 * fine.sum())
        return peak, np.column_stack([x, y]) / (2 * box) - 0.5

    if not len(pairs):
        return np.zeros(0, bool), np.zeros((0, 2))
    peak, offset = map(
        np.concatenate, zip(*map_threads(block, zip(blocks(len(pairs), 128))), strict=True)
    )
    return peak > max(_SHARED, _BEYOND_CHANCE / np.sqrt(2 * fine.sum())), offset
