"""The best micrographs, which decide the size and make the first map. The others follow it."""

from collections.abc import Sequence

import numpy as np

from napari_graphwire.micrographs.picking import Picking

_BLOCK_ANGSTROM = 150.0  # about the size of frost
_TYPICAL = 0.7  # this quantile of a collection's mottle, since empty holes are commoner than frost
_MOST_FACTOR = 1.5  # from that, either way; crowding and defocus stay within this
_ENOUGH, _FEWEST = 1500, 500  # picks, for which doubtful micrographs are added, and dirty ones
_PLENTY, _CLEAREST = 4000, 0.6  # past so many picks, as little as this share of them is taken


def mottle(image: np.ndarray, pixel_size: float) -> float:
    """How much most blocks of a (height, width) micrograph differ, over what its noise gives."""
    side = int(np.clip(_BLOCK_ANGSTROM / pixel_size, 1, max(1, min(image.shape) // 4)))
    rows, columns = (n // side for n in image.shape)
    blocks = image[: rows * side, : columns * side].reshape(rows, side, columns, side)
    steps = np.abs(np.diff(blocks.mean(axis=(1, 3), dtype=float)))
    noise = np.diff(image[::side].astype(float)).std() / side
    return round(float(np.quantile(steps, 0.75) / noise), 2) if steps.size and noise else 0.0


def clean(picking: Picking, indices: Sequence[int]) -> list[int]:
    """Those of some surveyed micrographs that are neither empty nor covered in frost."""
    values = np.array([picking.surveys[picking.stamps[index]].mottle for index in indices])
    typical = np.quantile(values[values > 0], _TYPICAL, method="nearest") if values.any() else 0
    is_usual = (values <= _MOST_FACTOR * typical) & (typical <= _MOST_FACTOR * values)
    return np.compress(is_usual | (values == 0), indices).tolist()


def clearest(micrograph: np.ndarray) -> np.ndarray:
    """(n,) bool, given each pick's micrograph. Those of one come together, the best first.

    Where particles are faint, the weakest picks are mostly noise, which can mislead the search.
    """
    _, first, own, counts = np.unique(
        micrograph, return_index=True, return_inverse=True, return_counts=True
    )
    share = max(_CLEAREST, _PLENTY / max(len(micrograph), 1))
    return np.arange(len(micrograph)) - first[own] < share * counts[own]


def best_micrographs(picking: Picking, counts: np.ndarray) -> list[int]:
    """Given the (count,) number of picks on each. Clear rings come first."""
    picked = np.flatnonzero(counts).tolist()
    if counts[best := clean(picking, picked)].sum() < _FEWEST:
        return picked
    doubtful = sorted(
        filter(picking.is_doubtful, best),
        key=lambda i: picking.surveys[picking.stamps[i]].score or 0,
    )
    spare, dropped = counts[best].sum() - _ENOUGH, set()
    for index in doubtful:
        if counts[index] <= spare:
            spare -= counts[index]
            dropped.add(index)
    return [index for index in best if index not in dropped]
