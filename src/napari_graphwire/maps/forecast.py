"""The resolution that more particles would give.

The square of the frequency that a map reaches grows linearly with the logarithm of their number
(Rosenthal and Henderson, J Mol Biol 333, 2003). Smaller subsets show that slope only up to the
present resolution, and real molecules scatter unevenly past it. So the forecast takes its slope
from the faint end of the FSC, since each shell's signal-to-noise ratio grows with the number.
"""

import math
from dataclasses import dataclass

import numpy as np

from napari_graphwire.maps.fsc import GOLD_STANDARD

MULTIPLES = 1, 2, 4, 10
MOST_MULTIPLE = 100
SHARES = 1 / 8, 1 / 4, 1 / 2
"""Of the particles, in the subsets."""
_AHEAD = np.array([2, 3, 4, 6])  # times as many; for more, the FSC would be read within its noise
AHEAD_LEVELS = GOLD_STANDARD / (_AHEAD - (_AHEAD - 1) * GOLD_STANDARD)
"""An FSC of these would be 0.143 with so many particles."""
_SLOPE_DOUBT = 1.3  # the range goes this factor beyond the two slopes


@dataclass(frozen=True, eq=False)
class Forecast:
    """Resolutions are Fourier shells.

    Attributes:
        counts, shells: (n,) trusted particles and what they reach. The last is the whole set.
        slopes: Of the squared shell by the logarithm of the count: the least, the likeliest and
            the most. They are empty if the points support none.
        limit: The last shell that the map has.
    """

    counts: np.ndarray
    shells: np.ndarray
    slopes: tuple[float, ...]
    limit: float

    @property
    def is_at_limit(self) -> bool:
        return bool(self.shells[-1] >= self.limit)

    def shells_at(self, multiple: float) -> tuple[float, ...]:
        """The least, likeliest and most for so many times the particles; empty if unknown."""
        now = float(self.shells[-1])
        if multiple == 1 or self.is_at_limit:
            return now, now, now
        squares = (now**2 + slope * math.log(multiple) for slope in self.slopes)
        return tuple(min(math.sqrt(square), self.limit) for square in squares)

    def multiples_for(self, shell: float) -> tuple[float, ...]:
        """The least, likeliest and most that reach a finer shell; inf past `MOST_MULTIPLE`."""
        logs = ((shell**2 - self.shells[-1] ** 2) / slope for slope in self.slopes[::-1])
        return tuple(math.exp(x) if x <= math.log(MOST_MULTIPLE) else math.inf for x in logs)


def fitted_forecast(
    counts: np.ndarray, shells: np.ndarray, ahead: np.ndarray, shared_shell: int, limit: float
) -> Forecast:
    """From the subsets and the whole, and the shells at which its FSC falls to `AHEAD_LEVELS`.

    A subset counts only if its half maps are independent where their FSC falls.
    """
    counts, shells = (each[shells > shared_shell + 1] for each in (counts, shells))
    slopes: tuple[float, ...] = ()
    if len(counts) > 1:
        so_far = float(np.polyfit(np.log(counts), shells**2, 1)[0])
        logs = np.log(_AHEAD)
        onward = float(logs @ (ahead**2 - shells[-1] ** 2) / (logs @ logs))
        # An FSC that runs into the limit says only that the slope is no less.
        onward = max(onward, so_far) if ahead.max() >= limit else onward
        least, most = sorted([so_far, onward])
        slopes = (least / _SLOPE_DOUBT, onward, most * _SLOPE_DOUBT) if least > 0 else ()
    return Forecast(counts, shells, slopes, limit)
