"""The particles' size and contrast. Each likely one is a proposal, and their picks decide.

Filtered noise is as often dark as bright, while particles that match a filter give bright peaks.
So every peak of the scores' skewness proposes a size: this is projection pursuit. But the wall of
a hollow molecule gives a peak too, and so does frost. A proposal wins if its picks are many, and if
the average of each one's neighbours predicts detail of it that had no say in choosing them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.micrographs.binned import Binned
from napari_graphwire.micrographs.blobs import (
    HOLLOWS,
    OVERHANG,
    Blob,
    best_matching,
    pick_blobs,
    skewness,
    with_clear_score,
)
from napari_graphwire.micrographs.likeness import likeness

SMALLEST, LARGEST = 50.0, 1200.0  # angstroms, of the blobs that are tried
_STEP = 2 ** (1 / 5)  # between those
_CLEAR = 3.0  # standard errors, of the skewness and of the best picks, for particles to be seen
_WHITE_ODDS = 0.75  # white protein is rare, and the gaps in a crowd pass for it
MOST_PROPOSALS = 4
_IN_REACH = 0.15  # with less than this share of the best skewness, none is tried
_DISTINCT = 2.5  # steps of size, within which two peaks are one
_AMPLE_SKEWNESS = 0.4  # more shows only that the peaks are strong, as those of frost are
_FAINT, _AMPLE = 0.002, 0.015  # the likeness that chance can give, and that of clear particles


@dataclass(frozen=True, eq=False)
class SizeProposal:
    """A blob that has been tried.

    Attributes:
        merit: Relative to the winner's.
        averages: (n, box, box) of some picks with their neighbours, in boxes of 1.5 blob sizes.
    """

    blob: Blob
    merit: float
    averages: np.ndarray


def tested_sizes(
    micrographs: Sequence[Binned], diameter: float | None = None, is_white: bool | None = None
) -> list[SizeProposal]:
    """The best first. The micrographs are as for dark protein, and `is_white` None if unknown.

    A `diameter` in angstroms leaves one proposal for each contrast.
    """
    width = min(min(each.shape) * each.pixel_size for each in micrographs)
    if diameter:
        sizes = diameter / _STEP ** np.arange(3, -1, -1)
    else:
        first = max(SMALLEST, 5 * micrographs[0].pixel_size)
        count = np.log(min(LARGEST, width / 3) / first) / np.log(_STEP)
        sizes = first * _STEP ** np.arange(max(1, int(count) + 1))
    curves = list(map_threads(lambda each: [skewness(each, s) for s in sizes], zip(micrographs)))
    # In standard errors: a micrograph holds about four independent scores for each blob's area.
    precision = (2 * width / sizes) * np.sqrt(len(micrographs) / 6)
    peaks = []
    for white in (False, True) if is_white is None else (is_white,):
        curve = np.median(curves, axis=0) * (-1 if white else 1)
        best = curve.max(axis=1)
        for at in [int(best.argmax())] if diameter else _peaks(best, precision):
            blob = Blob(float(sizes[at]), HOLLOWS[curve[at].argmax()], is_white=white)
            sigmas = min(best[at], _AMPLE_SKEWNESS) * precision[at]
            peaks.append((sigmas, replace(blob, is_clear=bool(best[at] * precision[at] > _CLEAR))))
    # White protein must be seen to be believed.
    peaks = [each for each in peaks if each[1].is_clear or each[1].is_white == bool(is_white)]
    peaks.sort(key=lambda each: -each[0])
    tried = [each for each in peaks[:MOST_PROPOSALS] if each[0] >= _IN_REACH * peaks[0][0]]
    found = list(
        map_threads(lambda *each: _tried(micrographs, diameter, *each), tried or peaks[:1])
    )
    found.sort(key=lambda each: -each.merit)
    return [replace(each, merit=round(float(each.merit / found[0].merit), 3)) for each in found]


def _peaks(curve: np.ndarray, precision: np.ndarray) -> list[int]:
    """Those of the skewness, and the shoulders that the larger peak of some dirt leaves of one."""

    def maxima(values: np.ndarray) -> list[int]:
        inner = range(1, len(values) - 1)
        return [at for at in inner if values[at - 1] < values[at] >= values[at + 1]]

    peaks = maxima(curve)
    shoulders = maxima(curve * precision) or [int(np.argmax(curve * precision))]
    peaks += [at for at in shoulders if all(not -1 <= peak - at <= _DISTINCT for peak in peaks)]
    return [
        at for at in peaks if all(curve[at] >= curve[p] or abs(p - at) > _DISTINCT for p in peaks)
    ]


def _tried(
    micrographs: Sequence[Binned], diameter: float | None, sigmas: float, blob: Blob
) -> SizeProposal:
    seen = [each.inverted() for each in micrographs] if blob.is_white else micrographs
    blob = with_clear_score(seen, blob)
    if not diameter:
        blob = with_clear_score(seen, best_matching(seen, blob, _STEP))
    # With no threshold, which would leave a small blob only the picks that look alike by chance.
    picks = [pick_blobs(m, replace(blob, score=0), diameter or OVERHANG * blob.size) for m in seen]
    alike, averages = likeness(seen, picks, blob.size)
    share = (max(alike, 0) + _FAINT) / (max(alike, 0) + _FAINT + _AMPLE)
    share *= min(1, blob.score / _CLEAR) * (_WHITE_ODDS if blob.is_white else 1)
    return SizeProposal(blob, max(sigmas * share, 1e-6), averages)
