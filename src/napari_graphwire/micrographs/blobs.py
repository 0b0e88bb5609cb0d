"""A picker that needs no reference: it matches a ball or a hollow shell, which it fits first.

Filtered noise is as often dark as bright, while particles that match the filter give bright peaks.
So the blob whose scores are the most skewed has the particles' size and shape, in a crowded field
too. This is projection pursuit, with skewness as its index.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_graphwire.micrographs.binned import Binned, in_sigmas
from napari_graphwire.micrographs.contamination import contaminated
from napari_graphwire.micrographs.peaks import peaks

SMALLEST, LARGEST = 50.0, 1200.0  # angstroms, of the blobs that are tried
OVERHANG = 1.15  # a molecule reaches so much further than the ball that fits it
_HOLLOWS = 0.0, 0.7
_STEP = 2 ** (1 / 5)  # between the sizes that are tried
_LOW_PASS = 5.0  # cycles across the blob
_CLIP = 4.0  # standard deviations, so that a speck of ice cannot outweigh many particles
_CLEAR = 3.0  # standard errors of the skewness, for particles to count as seen
_BEST = 10  # so many picks of each micrograph show what a clear particle looks like
_LEAST_SIGMAS, _LEAST_SHARE = 1.0, 0.3  # a pick's least score, and its share of a clear particle's


@dataclass(frozen=True)
class Blob:
    """A ball or a shell that stands for the particle.

    Attributes:
        size: Its outer diameter in angstroms.
        hollow: Its inner diameter over its outer one; 0 for a solid ball.
        is_clear: Whether the micrographs match it better than noise would.
        score: That of a clear particle, in standard deviations.
    """

    size: float
    hollow: float
    is_clear: bool = True
    score: float = 0.0


def fit_blob(micrographs: Sequence[Binned], diameter: float | None = None) -> Blob:
    """The blob that suits some micrographs best; no larger than a `diameter` in angstroms."""
    width = min(min(each.shape) * each.pixel_size for each in micrographs)
    if diameter:
        sizes = diameter / _STEP ** np.arange(3, -1, -1)
    else:
        first = max(SMALLEST, 5 * micrographs[0].pixel_size)
        count = np.log(min(LARGEST, width / 3) / first) / np.log(_STEP)
        sizes = first * _STEP ** np.arange(max(1, int(count) + 1))
    skewness = np.median(
        [[_skewness(each, size) for size in sizes] for each in micrographs], axis=0
    )
    curve = skewness.max(axis=1)
    # In standard errors: a micrograph holds about four independent scores for each blob's area.
    sigmas = curve * (2 * width / sizes) * np.sqrt(len(micrographs) / 6)
    best, size = int(curve.argmax()), None
    # Ice and carbon skew the largest blobs' scores, but they are few, or give no maximum.
    maxima = [i for i in range(1, len(sizes) - 1) if curve[i - 1] < curve[i] >= curve[i + 1]]
    if maxima and not diameter:
        best = max(maxima, key=lambda index: sigmas[index])
        before, top, after = curve[best - 1 : best + 2]
        size = sizes[best] * _STEP ** ((after - before) / (2 * (2 * top - before - after)))
    elif not diameter:
        best = int(sigmas.argmax())
    size, hollow = float(size or sizes[best]), _HOLLOWS[skewness[best].argmax()]
    if not diameter:
        # Skewness flatters a ball that is too large for a hollow particle. The match does not.
        nearby = size * _STEP ** np.linspace(-1, 1, 9)
        matches = [_clear_matches(each, size, hollow, nearby) for each in micrographs]
        size = float(nearby[np.median(matches, axis=0).argmax()])
    size = round(size, 1)
    clear = np.median([_clear_particles(each, size, hollow)[1] for each in micrographs])
    return Blob(size, hollow, bool(sigmas[best] > _CLEAR), round(float(clear), 3))


def pick_blobs(micrograph: Binned, blob: Blob, diameter: float) -> np.ndarray:
    """(n, 2) x and y in the micrograph's own pixels, the best first. `diameter` is in angstroms."""
    micrograph = micrograph.for_diameter(blob.size)
    (score,) = _scores(micrograph, blob.size, [blob.hollow])
    picks, _ = peaks(micrograph, score, max(_LEAST_SIGMAS, _LEAST_SHARE * blob.score), diameter)
    return picks[~micrograph.at(contaminated(micrograph, blob.size, picks), picks)]


def _scores(micrograph: Binned, size: float, hollows: Sequence[float]) -> list[np.ndarray]:
    """For each blob of this size, its (height, width) match in standard deviations."""
    samples = 512
    frequency = np.linspace(0, micrograph.frequency.max(), samples + 1)
    index = np.rint(micrograph.frequency * (samples / frequency[-1])).astype(int)
    cycles = frequency * size
    gain = micrograph.transfer(frequency) * micrograph.whitening(frequency, size)
    gain *= np.exp(-((cycles / _LOW_PASS) ** 2))
    shapes = (_ball(cycles) - hollow**3 * _ball(hollow * cycles) for hollow in hollows)
    return [in_sigmas(micrograph.filtered((gain * shape)[index])) for shape in shapes]


def _ball(cycles: np.ndarray) -> np.ndarray:
    """The Fourier transform of a ball of unit mass, at so many cycles across it."""
    x = np.maximum(np.pi * cycles, 1e-3)
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def _skewness(micrograph: Binned, size: float) -> list[float]:
    found = []
    for score in _scores(micrograph.for_diameter(size), size, _HOLLOWS):
        values = np.clip(score[::2, ::2], -_CLIP, _CLIP)
        values -= values.mean()
        found.append(float(np.mean(values * values * values) / (values.std() ** 3 or 1)))
    return found


def _clear_particles(micrograph: Binned, size: float, hollow: float) -> tuple[np.ndarray, float]:
    """(n, 2) x and y of the best picks, and the score of the middle one."""
    micrograph = micrograph.for_diameter(size)
    (score,) = _scores(micrograph, size, [hollow])
    picks, scores = peaks(micrograph, score, 0, size)
    return picks[:_BEST], float(np.median(scores[:_BEST])) if len(scores) else 0.0


def _clear_matches(
    micrograph: Binned, size: float, hollow: float, others: np.ndarray
) -> list[float]:
    """How well blobs of other sizes match this one's best picks, as a sum of their scores."""
    micrograph = micrograph.for_diameter(size)
    picks, _ = _clear_particles(micrograph, size, hollow)
    return [micrograph.at(_scores(micrograph, each, [hollow])[0], picks).sum() for each in others]
