"""Crystalline ice is a ruler: its ring shows a wrong pixel size, which a fitted defocus hides."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_graphwire.images.fourier import radial_means

SPACING_ANGSTROM = 3.67  # of cubic ice, and the middle one of hexagonal ice's three lines
_OTHER_LINES = 0.08  # those lie within this share of it
_FINEST, _COARSEST = 2.9, 4.6  # angstroms; gold's ring lies before these, and amyloid's past them
_BACKGROUND = 0.04  # cycles for each angstrom, over which it is the median
_CLEAR, _ALONE = 8.0, 3.0  # standard deviations, and times any other ripple, such as a Thon ring
_FEWEST = 2  # micrographs must agree


def ice_ring(spectrum: np.ndarray, pixel_size: float) -> float | None:
    """The spacing in angstroms of a lone, sharp ring in an amplitude spectrum, if it has one."""
    width = len(spectrum) * pixel_size
    shells, excess = _excess(spectrum, pixel_size, _COARSEST, _FINEST)
    if not len(shells):
        return None
    peak = shells[excess.argmax()]
    others = np.abs(excess[np.abs(shells / peak - 1) > 2 * _OTHER_LINES])
    if len(others) < _CLEAR:
        return None
    least = max(_CLEAR * others.std(), _ALONE * others.max())
    return round(float(width / peak), 2) if excess.max() > least else None


def ring_strength(spectrum: np.ndarray, pixel_size: float) -> float | None:
    """The power of ice's strongest line over the background; None if the pixels are too coarse."""
    lines = SPACING_ANGSTROM * (1 + _OTHER_LINES), SPACING_ANGSTROM * (1 - _OTHER_LINES)
    excess = _excess(spectrum, pixel_size, *lines)[1]
    return round(1 + float(excess.max()), 2) if len(excess) else None


def _excess(
    spectrum: np.ndarray, pixel_size: float, coarsest: float, finest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shells between two spacings, and the share by which each exceeds the background."""
    width = len(spectrum) * pixel_size
    profile = radial_means(np.square(spectrum, dtype=float))[: len(spectrum) // 2]
    background = ndimage.median_filter(profile, int(_BACKGROUND * width) | 1, mode="nearest")
    shells = np.arange(int(width / coarsest), min(int(width / finest), len(profile) - 2))
    shells = shells if background[shells].all() else shells[:0]
    return shells, profile[shells] / background[shells] - 1


def contradicting_ring(rings: Sequence[float]) -> float | None:
    """The spacing that most of the micrographs' rings share, if it cannot be that of ice."""
    if len(rings) < _FEWEST:
        return None
    typical = float(np.median(rings))
    agree = np.count_nonzero(np.abs(np.divide(rings, typical) - 1) < _OTHER_LINES)
    is_shared = agree >= max(_FEWEST, len(rings) / 2)
    return typical if is_shared and abs(typical / SPACING_ANGSTROM - 1) > _OTHER_LINES else None
