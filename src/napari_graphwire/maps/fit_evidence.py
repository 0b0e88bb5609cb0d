"""Whether two superposed maps show one molecule, and whether their FSC settles the hand."""

from typing import NamedTuple

import numpy as np

_SHAPE_CYCLES = 2.5  # coarser shells tell only size and outline, which many molecules share
_DETAIL_CYCLES = (6, 12)  # a fit is judged up to between these; finer detail is lost to small moves
_LEAST_SCORE = (0.4, 0.6)  # from a detailed map to a coarse one, where more matches by chance
_LEAST_HAND_GAIN = 0.1  # a smaller one could come from errors in the model or the map
_LEAST_HAND_SIGMAS = 3.0


class FitEvidence(NamedTuple):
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
    finest_cycles: float,
) -> FitEvidence:
    """Judge a fit by its shells, from shell 1 to the fixed map's resolution.

    Args:
        curves: (3, shells) the FSC of the fixed map with the best fit as given, with that of the
            mirror image, and of those two fits with each other.
        independent: (shells,) the number of independent Fourier samples.
        signal: (shells,) the share of the fixed map's power that is not noise.
        cycles: (shells,) across the molecule.
        finest_cycles: The same molecule need not match past this.
    """
    as_given, mirror_image, between = curves
    weight = independent * np.maximum(curves[:2].max(axis=0), 0) ** 2 + 1e-12
    gain = weight @ (mirror_image - as_given)
    best = mirror_image if gain > 0 else as_given
    # Hotelling's test for two correlations with one variable: the gain is uncertain by what
    # neither fit explains of the map, in proportion to how much the two fits differ.
    determinant = 1 - (curves**2).sum(axis=0) + 2 * curves.prod(axis=0)
    variance = 2 * determinant / np.maximum(1 + between, 1e-6) / independent
    sigmas = float(abs(gain) / np.sqrt(weight**2 @ np.maximum(variance, 1e-12)))
    mean_gain = float(abs(gain) / weight.sum())

    judged = cycles <= np.clip(finest_cycles, *_DETAIL_CYCLES)
    judged &= cycles >= min(_SHAPE_CYCLES, cycles[judged][-1])
    ceiling = np.sqrt(signal[judged])
    score = float(best[judged] @ ceiling / (ceiling @ ceiling))
    chance = 1 / np.sqrt(independent[judged].sum())
    fits = bool(score >= min(_LEAST_SCORE[0] + chance, _LEAST_SCORE[1]))
    hand_known = fits and mean_gain >= _LEAST_HAND_GAIN and sigmas >= _LEAST_HAND_SIGMAS
    return FitEvidence(score, fits, bool(gain > 0), mean_gain, sigmas, hand_known)
