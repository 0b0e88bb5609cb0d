"""Whether two superposed maps show one molecule, and whether their FSC settles the hand."""

from typing import NamedTuple

import numpy as np

_SHAPE_CYCLES = 2.5  # coarser shells tell only size and outline, which many molecules share
_DETAIL_CYCLES = 12  # finer ones are lost to small changes of conformation
_LEAST_SCORE = 0.5
_CHANCE = 1.0
_LEAST_HAND_GAIN = 0.1
_LEAST_HAND_SIGMAS = 3.0


class Evidence(NamedTuple):
    """What the FSC of the best fit in each hand shows.

    Attributes:
        score: The better hand's FSC, over the most that the map's noise allows.
        fits: The two are one molecule.
        mirrored: The mirror image fits better, however slightly.
        hand_gain: The mean FSC that the better hand has over the other.
        hand_sigmas: That gain over its standard error.
        hand_known: The two are one molecule, and the gain is both large and sure.
    """

    score: float
    fits: bool
    mirrored: bool
    hand_gain: float
    hand_sigmas: float
    hand_known: bool


def weigh_evidence(
    curves: np.ndarray,
    independent: np.ndarray,
    signal: np.ndarray,
    cycles: np.ndarray,
    is_modelled: np.ndarray,
) -> Evidence:
    """Judge a fit from figures for each shell."""
    as_given, mirror_image, between = curves
    weight = independent * np.maximum(curves[:2].max(axis=0), 0) ** 2 + 1e-12
    gain = weight @ (mirror_image - as_given)
    best = mirror_image if gain > 0 else as_given
    variance = 2 * (1 - between) * (1 - best**2) / independent
    sigmas = abs(gain) / np.sqrt(weight**2 @ np.maximum(variance, 1e-12))
    mean_gain = abs(gain) / weight.sum()

    judged = is_modelled & (cycles <= _DETAIL_CYCLES)
    judged[0] = True
    judged &= cycles >= min(_SHAPE_CYCLES, cycles[judged][-1])
    ceiling = np.sqrt(signal[judged])
    score = float(best[judged] @ ceiling / (ceiling @ ceiling))
    fits = score >= _LEAST_SCORE
    hand_known = fits and mean_gain >= _LEAST_HAND_GAIN and sigmas >= _LEAST_HAND_SIGMAS
    return Evidence(score, fits, bool(gain > 0), float(mean_gain), float(sigmas), bool(hand_known))
