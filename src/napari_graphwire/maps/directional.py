"""Resolution by direction: the FSC within cones (Tan et al., Nature Methods 14, 2017)."""

import numpy as np
from scipy import fft, ndimage

from napari_graphwire.maps.fsc import crossing, lasting_crossing, rfft_shells, spectral_products

_CONE_DEG = 20  # half the opening angle
_SMOOTHING_SHELLS = 3  # a cone holds few samples, so neighbouring shells are pooled
_FIRST_SHELL = 6  # before it, even those are too few to tell
_FAINT_NOISE = 0.2  # of an even share
_TILTS, _ROTS = 18, 36


def directional_resolution(first: np.ndarray, second: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """(tilt, rot) the shell where the FSC of two masked half maps falls, along each direction.

    Cells run from tilt 0 to 180 and rot -180 to 180 degrees. `curve` is the maps' corrected FSC,
    and the cones get the same correction.
    """
    return _crossings(_conical_fsc(first, second, curve)).reshape(_TILTS, _ROTS)


def cfar(first: np.ndarray, second: np.ndarray, curve: np.ndarray) -> float:
    """The conical FSC area ratio of two masked half maps, from 0 to 1.

    It is the least area under a cone's FSC over the largest. Each shell counts by its surface, up
    to where that FSC falls to 0.143. cryoSPARC's guide (Orientation Diagnostics) takes less than
    0.5 as a sign of preferred orientation. `curve` is the maps' corrected FSC, and shells past its
    end are ignored.
    """
    curves, shells = _conical_fsc(first, second, curve), np.arange(len(curve))
    counted = np.clip(_crossings(curves)[:, None] - shells + 0.5, 0, 1)
    areas = (counted * np.clip(curves, 0, 1)) @ shells**2
    return float(areas.min() / (areas.max() + 1e-30))


def typical_shell(shells: np.ndarray) -> float:
    """The shell of `directional_resolution` that half of all directions reach."""
    area = np.hypot(*_cell_directions()[:, :2].T)
    return float(np.quantile(shells.ravel(), 0.5, weights=area, method="inverted_cdf"))


def typical_reach(
    first: np.ndarray, second: np.ndarray, curve: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Where the FSC falls to each level for good, both overall and in half of all directions."""
    cones = _conical_fsc(first, second, curve)
    cones[:, :_FIRST_SHELL] = 1
    by_direction = (np.array([lasting_crossing(cone, level) for cone in cones]) for level in levels)
    overall = [lasting_crossing(curve, level) for level in levels]
    return np.minimum(overall, list(map(typical_shell, by_direction)))


def _conical_fsc(first: np.ndarray, second: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """(cells, shells) the FSC within the cone round each of `_cell_directions`."""
    box, count = len(first), len(curve)
    inside = rfft_shells(box) < count
    axis = np.rint(fft.fftfreq(box) * box).astype(np.float32)
    z, y, x = (axis[index] for index in np.nonzero(inside))
    tilt = np.minimum(np.arctan2(np.hypot(x, y), z) / np.pi * _TILTS, _TILTS - 1).astype(int)
    rot = np.minimum((np.arctan2(y, x) / (2 * np.pi) + 0.5) * _ROTS, _ROTS - 1).astype(int)
    bins = (tilt * _ROTS + rot) * count + rfft_shells(box)[inside]
    terms = [power[inside] for power in spectral_products(first, second)] + [np.ones(len(bins))]
    cells = np.array([np.bincount(bins, term, _TILTS * _ROTS * count) for term in terms], float)
    cells = cells.reshape(len(terms), -1, count)
    directions = _cell_directions()
    cones = np.abs(directions @ directions.T) > np.cos(np.radians(_CONE_DEG))
    # Each shell is scaled to unit power, or the coarser of its neighbours would outweigh it.
    cells[:3] /= np.sqrt(cells[1].sum(axis=0) * cells[2].sum(axis=0)) + 1e-30
    signal = cells[0].sum(axis=0)
    noise = (cells[1] + cells[2]).sum(axis=0) / 2 - signal
    cells[3] /= cells[3].sum(axis=0)
    cells = np.concatenate([cells[:3], cells[3] * np.array([signal, noise])[:, None]])
    pooled = ndimage.uniform_filter1d(cones @ cells, _SMOOTHING_SHELLS, mode="nearest")
    cross, own, other, even_signal, even_noise = pooled
    # A cone that no view reaches has almost no noise, and a faint signal that the mask has leaked
    # into both halves alike. That signal is measured against an even share of the shell's.
    unreached = (own + other) / 2 - cross < _FAINT_NOISE * even_noise
    power = np.maximum(np.sqrt(np.abs(own * other)), even_signal * unreached)
    return cross / (power + 1e-30) - (signal - curve)


def _crossings(curves: np.ndarray) -> np.ndarray:
    """(cells,) float32: the shell where each of `_conical_fsc` falls to 0.143."""
    curves = np.where(np.arange(curves.shape[1]) < _FIRST_SHELL, 1, curves)
    return np.array([crossing(each) for each in curves], np.float32)


def _cell_directions() -> np.ndarray:
    """(cells, 3) (x, y, z)."""
    tilt, rot = np.meshgrid(*((np.arange(n) + 0.5) / n for n in (_TILTS, _ROTS)), indexing="ij")
    tilt, rot = np.pi * tilt.ravel(), 2 * np.pi * (rot.ravel() - 0.5)
    return np.stack([np.sin(tilt) * np.cos(rot), np.sin(tilt) * np.sin(rot), np.cos(tilt)], axis=1)
