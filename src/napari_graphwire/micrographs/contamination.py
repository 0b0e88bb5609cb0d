"""Where not to pick. Ice and gold have more contrast than particles; carbon lies behind an edge.

Each is measured against the micrograph's own picks, so a sparse field fares as a crowded one does.
"""

import numpy as np
from scipy import ndimage

from napari_graphwire.micrographs.binned import Binned, high_pass

_CLEAR_PICKS = 0.75  # this quantile of the picks stands for a particle, as many of them are junk
_SPECK = 2.0  # times a particle's contrast; a dense view can have about 1.4
_EDGE = 2.5  # times the slope that a particle leaves; thickening ice reaches about 2
_EDGE_LENGTH = 5.0  # in diameters
_LOW_PASS = 3.0  # cycles across the particle, for the contrast
_BLUR = 0.7  # in diameters, for the slope
_ALONG = np.linspace(0.5, 3, 11)  # diameters to either side of a pick, where a rod goes on
_DIRECTIONS, _UNBROKEN = 32, 0.3  # along a rod, three in four scores keep this share of the pick's
_BY_CHANCE = 0.8  # standard deviations, which they can keep in a crowd


def contaminated(micrograph: Binned, diameter: float, picks: np.ndarray) -> np.ndarray:
    """(height, width) bool, given (n, 2) x and y of picks, of which many are particles."""
    if not len(picks):
        return np.zeros(micrograph.spectrum.shape, bool)
    cycles, across = micrograph.frequency * diameter, diameter / micrograph.step

    def blurred(diameters: float) -> np.ndarray:
        return np.exp(-2 * (np.pi * diameters * cycles) ** 2)

    detail = micrograph.filtered(high_pass(2 * cycles) * np.exp(-((cycles / _LOW_PASS) ** 2)))
    contrast = np.sqrt(ndimage.gaussian_filter(detail**2, across / 4))
    specks = contrast > _SPECK * np.quantile(micrograph.at(contrast, picks), _CLEAR_PICKS)
    slope = np.hypot(*np.gradient(micrograph.filtered(blurred(_BLUR))))
    beside = micrograph.at(ndimage.maximum_filter(slope, np.ceil(1.5 * across).astype(int)), picks)
    edges = _long(slope > _EDGE * np.median(beside), _EDGE_LENGTH * across.max())
    found = ndimage.maximum_filter(specks, np.ceil(across / 2).astype(int)) | edges
    if edges.any():
        # An edge fades where it meets the border, and is widened to close that gap.
        closed = ndimage.maximum_filter(edges, np.ceil(across).astype(int))
        film = _behind(closed, micrograph.filtered(blurred(_BLUR) - blurred(3 * _BLUR)))
        found |= ndimage.maximum_filter(film, np.ceil(across).astype(int))
    return found


def on_line(
    micrograph: Binned, score: np.ndarray, diameter: float, picks: np.ndarray
) -> np.ndarray:
    """(n,) bool: the picks on a rod or a rim. A row of particles has gaps, and these have none."""
    turns = np.exp(1j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
    steps = np.outer(turns, np.r_[-_ALONG, _ALONG]) * diameter / micrograph.pixel_size
    places = picks[:, None, None] + np.stack([steps.real, steps.imag], axis=-1)
    along = np.sort(micrograph.at(score, places.reshape(-1, 2)).reshape(places.shape[:3]))
    least = np.maximum(_UNBROKEN * micrograph.at(score, picks), _BY_CHANCE)
    return along[..., len(_ALONG) // 2].max(axis=1) > least


def _long(mask: np.ndarray, least_px: float) -> np.ndarray:
    """The connected parts of `mask` that reach so far along x or y."""
    parts, _ = ndimage.label(mask)
    lengths = [max(side.stop - side.start for side in box) for box in ndimage.find_objects(parts)]
    return (np.array([0, *lengths]) >= least_px)[parts]


def _behind(edges: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The areas that `edges` cut off on their dense side, where `excess` is positive."""
    areas, count = ndimage.label(~edges)
    rim = ndimage.binary_dilation(edges)
    is_film = np.bincount(areas[rim], excess[rim], count + 1) > 0
    # The largest is the ice, even beside a hole in it.
    is_film[np.bincount(areas[~edges], minlength=1).argmax()] = False
    return is_film[areas]
