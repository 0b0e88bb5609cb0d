"""Micrographs that show one exposure, told by their content.

Two sums of a movie differ in their fine detail, and may be shifted a little, mirrored or inverted.
They still have the same pattern of light and dark on a coarse grid.
"""

from collections.abc import Mapping

import numpy as np

_BLOCKS = 33  # along each side
_SAME = 0.35  # the signs of two exposures' patterns correlate by about 0.03
_FEWEST_OTHERS = 3  # so many show what all exposures of one detector share


def coarse_pattern(image: np.ndarray) -> str:
    """Of a (height, width) micrograph, as hexadecimal bits; empty for a very small one."""
    if min(image.shape) < _BLOCKS:
        return ""
    for axis, size in enumerate(image.shape):
        edges = np.linspace(0, size, _BLOCKS + 1).round().astype(int)
        sums = np.add.reduceat(image, edges[:-1], axis, dtype=float)
        # Differences along both axes remove gradients, and a detector's stripes.
        image = np.diff(sums / np.expand_dims(np.diff(edges), 1 - axis), axis=axis)
    # Blank parts get random bits, so that they never make two micrographs alike.
    rng = np.random.default_rng(np.abs(image).sum().view(np.uint64))
    return np.packbits(image > rng.normal(0, 1e-4 * image.std(), image.shape)).tobytes().hex()


def earlier_twins(patterns: Mapping[str, str], first: int = 0) -> dict[str, str]:
    """For each name from the `first` on, any earlier one that shows its exposure."""
    names = list(patterns)
    signs = np.array([_signs(pattern) for pattern in patterns.values()])
    found: dict[str, str] = {}
    for index in range(max(first, 1), len(names)):
        turned = [np.rot90(side, k) for side in (signs[index], signs[index].T) for k in range(4)]
        alike = np.abs(np.tensordot(signs, turned, ((1, 2), (1, 2)))).max(axis=1) / signs[0].size
        nearest = int(alike[:index].argmax())
        others = np.delete(alike, [index, nearest])
        shared = np.median(others) if len(others) >= _FEWEST_OTHERS else 0
        if alike[nearest] > shared + _SAME * (1 - shared):
            found[names[index]] = found.get(names[nearest], names[nearest])
    return found


def _signs(pattern: str) -> np.ndarray:
    side = _BLOCKS - 1
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(pattern), np.uint8), count=side**2)
    return (2 * bits.astype(np.float32) - 1).reshape(side, side) * bool(pattern)
