"""A picker that needs no reference: it matches a ball or a hollow shell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_graphwire.micrographs.binned import Binned
from napari_graphwire.micrographs.contamination import contaminated, on_line
from napari_graphwire.micrographs.peaks import peaks

OVERHANG = 1.15  # a molecule reaches so much further than the ball that fits it
HOLLOWS = 0.0, 0.7
_LOW_PASS = 5.0  # cycles across the blob
_CLIP = 4.0  # standard deviations, so that a speck of ice cannot outweigh many particles
_BEST = 10  # so many picks of each micrograph show what a clear particle looks like
_LEAST_SHARE, _MOST_BELOW = 0.3, 4.0  # a pick's least share of a clear score, and its most below it
_FAINTEST, _ABOVE_NOISE = 1.0, 3.0  # standard deviations, between which that least score is kept


@dataclass(frozen=True)
class Blob:
    """A ball or a shell that stands for the particle.

    Attributes:
        size: Its outer diameter in angstroms.
        hollow: Its inner diameter over its outer one; 0 for a solid ball.
        is_clear: Whether the micrographs match it better than noise would.
        score: That of a clear particle, in standard deviations.
        is_white: Whether protein is white in the micrographs, as in negative stain.
    """

    size: float
    hollow: float
    is_clear: bool = True
    score: float = 0.0
    is_white: bool = False

    @property
    def diameter(self) -> float:
        """The particle's, in whole angstroms."""
        return float(round(OVERHANG * self.size))


def with_clear_score(micrographs: Sequence[Binned], blob: Blob) -> Blob:
    """With the score that its best picks have."""

    def middle(micrograph: Binned) -> float:
        micrograph = micrograph.for_diameter(blob.size)
        score = blob_scores(micrograph, blob)
        scores = peaks(micrograph, score, 0, blob.size)[1][:_BEST]
        return float(np.median(scores)) if len(scores) else 0.0

    return replace(blob, score=round(float(np.median(list(map(middle, micrographs)))), 3))


def best_matching(micrographs: Sequence[Binned], blob: Blob, factor: float) -> Blob:
    """With the size, within a `factor` of its own, that matches its best picks best.

    Skewness flatters a ball that is too large for a hollow particle. The match does not.
    """
    sizes = blob.size * factor ** np.linspace(-1, 1, 9)

    def matches(micrograph: Binned) -> list[float]:
        micrograph = micrograph.for_diameter(blob.size)
        picks = pick_blobs(micrograph, blob, blob.size)
        picks = picks[: max(_BEST, len(picks) // _BEST)]
        scores = (_scores(micrograph, size, [blob.hollow])[0] for size in sizes)
        return [micrograph.at(score, picks).sum() for score in scores]

    best = np.median(list(map(matches, micrographs)), axis=0).argmax()
    return replace(blob, size=round(float(sizes[best]), 1))


def pick_blobs(micrograph: Binned, blob: Blob, diameter: float) -> np.ndarray:
    """(n, 2) x and y in the micrograph's own pixels, the best first. `diameter` is in angstroms."""
    micrograph = micrograph.for_diameter(blob.size)
    score = blob_scores(micrograph, blob)
    least = max(_LEAST_SHARE * blob.score, blob.score - _MOST_BELOW, _FAINTEST)
    picks, _ = peaks(micrograph, score, min(least, _ABOVE_NOISE), diameter)
    is_dirt = micrograph.at(contaminated(micrograph, blob.size, picks), picks)
    return picks[~is_dirt & ~on_line(micrograph, score, blob.size, picks)]


def blob_scores(micrograph: Binned, blob: Blob) -> np.ndarray:
    return _scores(micrograph, blob.size, [blob.hollow])[0]


def _scores(micrograph: Binned, size: float, hollows: Sequence[float]) -> list[np.ndarray]:
    """For each blob of this size, its (height, width) match in standard deviations."""
    samples = 512
    frequency = np.linspace(0, micrograph.frequency.max(), samples + 1)
    index = np.rint(micrograph.frequency * (samples / frequency[-1])).astype(int)
    cycles = frequency * size
    gain = micrograph.transfer(frequency) * micrograph.whitening(frequency, size)
    gain *= np.exp(-((cycles / _LOW_PASS) ** 2))
    shapes = (_ball(cycles) - hollow**3 * _ball(hollow * cycles) for hollow in hollows)
    return [micrograph.in_sigmas(micrograph.filtered((gain * shape)[index])) for shape in shapes]


def _ball(cycles: np.ndarray) -> np.ndarray:
    """The Fourier transform of a ball of unit mass, at so many cycles across it."""
    x = np.maximum(np.pi * cycles, 1e-3)
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def skewness(micrograph: Binned, size: float) -> list[float]:
    """Of the scores of a blob of `size` angstroms, for each of `HOLLOWS`."""
    found, micrograph = [], micrograph.for_diameter(size)
    for score in _scores(micrograph, size, HOLLOWS):
        values = np.clip(micrograph.sample(score), -_CLIP, _CLIP)
        values -= values.mean()
        found.append(float(np.mean(values * values * values) / (values.std() ** 3 or 1)))
    return found
