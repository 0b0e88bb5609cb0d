"""From a map of scores to picks, with no particle picked twice."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_graphwire.micrographs.binned import Binned

SPACING = 0.6  # in diameters, the least between two picks; long particles can lie side by side
_MARGIN = 0.4  # in diameters, the least between a pick and the micrograph's edge


def peaks(
    micrograph: Binned, score: np.ndarray, least: float, diameter: float
) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2) x and y of the maxima over `least` that keep apart, and their (n,) falling scores."""
    y, x = np.nonzero((score == ndimage.maximum_filter(score, 3)) & (score > least))
    order = np.argsort(-score[y, x], kind="stable")
    y, x, padded = y[order], x[order], np.pad(score, 1, "edge")
    before = np.column_stack([padded[y, x + 1], padded[y + 1, x]])
    after = np.column_stack([padded[y + 2, x + 1], padded[y + 1, x + 2]])
    curvature = np.maximum(2 * score[y, x][:, None] - before - after, 1e-9)
    picks = micrograph.to_micrograph(np.column_stack([y, x]) + (after - before) / (2 * curvature))
    across = diameter / micrograph.pixel_size
    # A particle on the edge still keeps its own flanks from being picked.
    kept = apart(picks, SPACING * across) & inside(picks, micrograph.shape, across)
    if micrograph.clear is not None:
        reach = np.ceil(2 * _MARGIN * diameter / micrograph.step).astype(int)
        kept &= ndimage.minimum_filter(micrograph.is_clear, reach)[y, x]
    return picks[kept], score[y, x][kept]


def apart(picks: np.ndarray, distance: float) -> np.ndarray:
    """(n,) bool: the picks that lie at least `distance` from every earlier one that is kept."""
    kept = np.ones(len(picks), bool)
    pairs = KDTree(picks).query_pairs(distance, output_type="ndarray")
    first, later = pairs[np.argsort(pairs[:, 0])].T
    starts = np.searchsorted(first, np.arange(len(picks) + 1)).tolist()
    for pick in range(len(picks)):
        if kept[pick]:
            kept[later[starts[pick] : starts[pick + 1]]] = False
    return kept


def near(picks: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
    """(n,) bool: the picks that lie within `distance` of one of the (m, 2) others."""
    return KDTree(np.reshape(others, (-1, 2))).query(picks)[0] < distance


def inside(picks: np.ndarray, shape: tuple[int, ...], diameter_px: float) -> np.ndarray:
    """(n,) bool: the picks whose particle the micrograph's edge leaves nearly whole."""
    room = np.minimum(picks, np.subtract(shape[::-1], 1) - picks)
    return room.min(axis=1) >= _MARGIN * diameter_px
