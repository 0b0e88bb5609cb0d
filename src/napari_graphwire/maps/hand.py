"""The mirror image of a map."""

import numpy as np


def inverted(volume: np.ndarray) -> np.ndarray:
    """Through its centre, which goes with `other_hand` for poses."""
    return np.roll(volume[::-1, ::-1, ::-1], 1 - len(volume) % 2, axis=(0, 1, 2))
