"""The schedule past the working box: polish the poses on the original images, and widen the band.

One half is fitted and back-projected at a time, because a large map's grid fills much of the
memory. The halves share only the shells that they shared at the working box.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, span
from napari_graphwire.images.shifting import NO_OFFSETS
from napari_graphwire.maps.backprojection import backproject, unfiltered
from napari_graphwire.maps.fsc import corrected_fsc, crossing, filtered, fsc, lasting_crossing
from napari_graphwire.maps.masks import close_mask, fine_mask
from napari_graphwire.poses.engine import Round, expectation, matcher_for
from napari_graphwire.poses.expectation import Reach
from napari_graphwire.poses.fits import Priors
from napari_graphwire.poses.matching import Search
from napari_graphwire.poses.model import Model

MOST_ROUNDS = 10
_LEAST_GAIN = 0.01  # the rounds end once the area under the FSC grows by less than this share
_BAND_GROWTH = 1.6  # the band grows by this factor while the FSC holds to its end
_BAND_MARGIN, _SHELLS_AHEAD = 1.12, 3  # and otherwise reaches so far past where the FSC falls
_FAINT_FSC = 0.1  # shells count while they hold more than this on the whole
_STRONG_FSC = 0.8  # phases are randomised from where the unmasked FSC falls to this, as in RELION
# The shifts' prior is about those at the working box.
_POLISH = Search(NO_OFFSETS, Priors(shift=0.01, contrast=0.2), steps=2)


def reach(curve: np.ndarray) -> int:
    """The last shell with signal. An FSC can dip under 0.143 and rise again, as at helices."""
    return int(lasting_crossing(curve, _FAINT_FSC))


def next_band(curve: np.ndarray, limit: int) -> int:
    """The last shell of the next round, after one whose FSC was `curve`."""
    last, band = reach(curve), len(curve) - 1
    wanted = _BAND_GROWTH * band if last >= band else _BAND_MARGIN * last + _SHELLS_AHEAD
    return min(limit, round(wanted))


def has_settled(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a round has gained too little."""
    areas = [np.sum(curve[: reach(after) + 1]) for curve in (before, after)]
    return bool(areas[1] < (1 + _LEAST_GAIN) * areas[0])


def masked_fsc(
    half_maps: np.ndarray, radius_fraction: float, band: int
) -> tuple[np.ndarray, np.ndarray]:
    """A soft mask round the molecule, and the (band + 1,) FSC under it, corrected for it."""
    first, second = half_maps
    mask = close_mask(first + second, radius_fraction)
    strong = int(crossing(fsc(first, second)[: band + 1], _STRONG_FSC))
    return mask, corrected_fsc(first, second, mask, strong)[: band + 1]


def _references(model: Model, half_maps: np.ndarray, curve: np.ndarray) -> list[np.ndarray]:
    """Each half's map under its own mask, with the signal's share of each shell."""
    shared = filtered(half_maps[1] - half_maps[0], np.full(model.shared_shell + 1, 0.5))
    gain = np.maximum(curve[: _last_useful(curve) + 1], 0)

    def reference(own: np.ndarray, other: np.ndarray, sign: int) -> np.ndarray:
        mask = fine_mask(own, other, own, model.problem.radius_fraction)
        return filtered((own + sign * shared) * mask, gain)

    return list(map_threads(reference, [(*half_maps, 1), (*half_maps[::-1], -1)]))


def _last_useful(curve: np.ndarray) -> int:
    return min(reach(curve) + 1, len(curve) - 1)


def full_size_round(
    model: Model,
    last: tuple[np.ndarray, np.ndarray] | None,
    band: int,
    box: int,
    progress: Progress,
) -> tuple[Model, np.ndarray]:
    """New fits, and (2, n, n, n) unfiltered half maps up to `band`; n is `box` at most.

    `last` is the last round's half maps and their FSC. Without it, the fits stay as they are.
    """
    problem, volumes = model.problem, _references(model, *last) if last else []
    box = min(2 * fft.next_fast_len(band + 1, real=True), box)
    half_maps = np.empty((2, box, box, box), np.float32)
    for half in (0, 1):
        weight, stage = (
            model.weight * (problem.half == half),
            span(progress, half / 2, half / 2 + 0.5),
        )
        if last:
            shell, rows = min(band, _last_useful(last[1])), np.flatnonzero(weight)
            plan = Round(shell, Reach.POLISH, _POLISH, batch=rows, progress=span(stage, 0, 0.5))
            model = expectation(model, matcher_for(model, [volumes[half]], plan), plan)
            # The half map is in units of the contrasts that made it, which would otherwise drift.
            level = max(np.average(model.fits.contrast, weights=weight), 1e-3)
            contrast = model.fits.contrast / np.where(weight > 0, level, 1)
            model = replace(model, fits=replace(model.fits, contrast=contrast))
        how = weight, problem.group, band, span(stage, 0.5, 1)
        half_maps[half] = unfiltered(backproject(problem.observed, model.fits, *how), box)
    return model, half_maps
