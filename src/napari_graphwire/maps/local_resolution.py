"""Local resolution: where the half maps' correlation within a moving window falls to 0.143.

The half maps are band-pass filtered, and correlated under a Gaussian window. Bands widen and
windows shrink with frequency, so that each correlation rests on 200 or more independent samples.
"""

import numpy as np
from scipy import fft

from napari_graphwire.images.fourier import last_shell, resample, soft_edge
from napari_graphwire.maps.fsc import GOLD_STANDARD, crossing
from napari_graphwire.maps.masks import resized_mask

_WINDOW = 1.2  # its standard deviation, in wavelengths
_INNER_WINDOW = 0.6  # the same for the part of it within which power counts
_BAND = 0.16  # from the centre of a band to its end, as a share of its frequency
_LEAST_BAND = 2.0  # the same in shells, for the coarsest bands
_STEP = 0.75  # between bands, as a share of that
_REACH = 1.5  # no part of a map is taken to be finer than so many times its FSC's shell
_SOLVENT_WEIGHT = 1e-3  # keeps the correlation defined far from the mask
_INSIDE = 0.01  # of the weight; the search ends once nothing inside is resolved
_GRIDS = 24, 80  # the least and most windows across the box; none shrinks below their spacing


def local_resolution(
    first: np.ndarray, second: np.ndarray, mask: np.ndarray, curve: np.ndarray, shared_shell: int
) -> np.ndarray:
    """(box, box, box) float32: the Fourier shell that two unfiltered half maps reach at each voxel.

    The half maps are unmasked, and `curve` is their FSC as far as they hold data. The `mask`, of
    any size, only weights the window, so it adds no correlation. Values run on smoothly past its
    edge, and in the solvent fall towards `shared_shell`, the last that the halves have in common.
    """
    box, start = len(first), max(shared_shell, 1)
    last = min(len(curve) - 1, last_shell(box), int(_REACH * crossing(curve)) + 2)
    if last <= start:
        return np.full(first.shape, max(last, 1), np.float32)
    spectra = [_whitened(half, start, last) for half in (first, second)]
    spectra = [spectra[0] + spectra[1], spectra[0] - spectra[1]]
    grid = int(np.clip(last, *_GRIDS))
    weight = resized_mask(mask, grid) ** 2 + _SOLVENT_WEIGHT
    reached = np.full((grid,) * 3, start, np.float32)
    before, resolved = np.ones_like(reached), np.ones(reached.shape, bool)
    shell = float(start)
    while shell < last and resolved[weight > _INSIDE].any():
        step = min(_STEP * _half_width(shell), last - shell)
        shell += step
        now = _local_correlation(spectra, weight, shell)
        share = np.clip((before - GOLD_STANDARD) / np.maximum(before - now, 1e-6), 0, 1)
        reached += step * share * resolved
        resolved &= now >= GOLD_STANDARD
        before = now
    # A blur of one grid step interpolates, and evens out the jumps between bands.
    return np.clip(_blurred(reached, 1 / grid, box), start, last)


def _half_width(shell: float) -> float:
    return max(_BAND * shell, _LEAST_BAND)


def _box_holding(shell: float) -> int:
    """It is even, so that maps of all such sizes share their centre."""
    return 2 * fft.next_fast_len(int(shell) + 1, real=True)


def _whitened(half: np.ndarray, start: int, last: int) -> np.ndarray:
    """The map's real transform in the shells after `start`, up to `last`.

    Every shell gets the same power, or the coarse side of a band would outweigh its fine side.
    """
    size = _box_holding(last)
    spectrum = fft.rfftn(resample(half, size, 3))
    shells = np.rint(_frequencies(size)).astype(np.int16)
    power = np.bincount(shells.ravel(), np.abs(spectrum).ravel() ** 2)
    gain = np.sqrt(np.bincount(shells.ravel()) / (power + 1e-30)).astype(np.float32)
    gain[: start + 1] = gain[last + 1 :] = 0
    spectrum *= gain[shells]
    return spectrum


def _local_correlation(spectra: list[np.ndarray], weight: np.ndarray, shell: float) -> np.ndarray:
    """On the grid of `weight`, in the band round `shell`, from the least box that holds it."""
    width, grid = _half_width(shell), len(weight)
    size = min(len(spectra[0]), _box_holding(shell + width))
    rows = np.r_[: size // 2, -size // 2 : 0]
    band = np.sqrt(soft_edge(np.abs(_frequencies(size) - np.float32(shell)), width))
    wavelength = 1 / min(shell, grid)

    def local_power(spectrum: np.ndarray) -> np.ndarray:
        passed = spectrum[rows[:, None], rows, : size // 2 + 1] * band
        volume = fft.irfftn(passed, norm="ortho", overwrite_x=True)
        return _blurred(np.square(volume, out=volume), _INNER_WINDOW * wavelength, grid)

    of_sum, of_difference = map(local_power, spectra)
    # Correlations are averaged, not products, or a strong domain would lend to a weak neighbour.
    correlation = (of_sum - of_difference) / (of_sum + of_difference + 1e-30)
    sigma = np.sqrt(_WINDOW**2 - _INNER_WINDOW**2) * wavelength
    return _blurred(weight * correlation, sigma, grid) / _blurred(weight, sigma, grid)


def _frequencies(size: int) -> np.ndarray:
    """The radius, in shells, of each sample of a real transform."""
    squares = fft.fftfreq(size, 1 / size).astype(np.float32) ** 2
    return np.sqrt(squares[:, None, None] + squares[:, None] + squares[: size // 2 + 1])


def _blurred(volume: np.ndarray, sigma_fraction: float, size: int) -> np.ndarray:
    """Gaussian means of a map on `size` samples of the same field of view."""
    old, new = ((np.arange(n) - n // 2) / n for n in (len(volume), size))
    distance = np.abs(old[:, None] - new) / sigma_fraction
    weights = np.exp(-(distance**2) / 2) * (distance < 5)  # denormal weights would be slow
    weights = (weights / weights.sum(axis=0)).astype(np.float32)
    for _ in range(3):
        volume = np.tensordot(volume, weights, (0, 0))
    return volume
