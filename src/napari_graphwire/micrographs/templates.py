"""Picking with a map's projections, cut off at a low resolution so that noise cannot match detail.

The projections are compressed to their principal components, so a micrograph takes one correlation
for each component and not for each pose.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_graphwire.core.geometry import random_poses
from napari_graphwire.images.fourier import centre_distance, resample
from napari_graphwire.maps.projections import project_map
from napari_graphwire.micrographs.binned import PIXELS_ACROSS, Binned
from napari_graphwire.micrographs.contamination import contaminated
from napari_graphwire.micrographs.peaks import SPACING, near, peaks

_CYCLES = 5.5  # across the particle: within the band that the half maps share in any case
_FINEST = 20.0  # angstroms
_POSES, _COMPONENTS = 800, 32
_AMPLITUDE = 2.5  # of a faint particle's match, in standard deviations
_MISSED = 0.02  # the share of the known particles that score under the threshold
_FEWEST_KNOWN = 10
_BLOCK = 2048  # pixels that are compared with all templates at once


@dataclass(frozen=True, eq=False)
class PickingTemplates:
    """A map's projections in all poses.

    Attributes:
        components: (components, box, box) images without a CTF.
        weights: (poses, components), which make each template from those.
        width: Of their box, in angstroms.
        diameter: The particle's, in angstroms.
        resolution: In angstroms. They hold nothing finer.
    """

    components: np.ndarray
    weights: np.ndarray
    width: float
    diameter: float
    resolution: float


def make_templates(volumes: list[np.ndarray], width: float, diameter: float) -> PickingTemplates:
    """From (n, n, n) maps that are `width` angstroms wide, of particles of that `diameter`."""
    resolution = max(_FINEST, diameter / _CYCLES)
    box = min(len(volumes[0]), 2 * round(PIXELS_ACROSS * width / diameter / 2) + 2)
    poses = random_poses(_POSES // len(volumes), np.random.default_rng(0))
    images = np.concatenate([project_map(resample(each, box, 3), poses) for each in volumes])
    radius = centre_distance(box, 2) / box
    images -= images[:, radius > 0.45].mean(axis=1)[:, None, None]
    images *= np.clip((0.5 - radius) / 0.08, 0, 1).astype(np.float32)
    frequency = np.hypot(fft.fftfreq(box)[:, None], fft.rfftfreq(box)) * box / width
    spectra = fft.rfft2(images) * _band(frequency, resolution)
    # The CTF and the whitening stress the finer part of the band, and so must the components.
    stressed = fft.irfft2(spectra * frequency).reshape(len(images), -1)
    weights = np.linalg.svd(stressed, full_matrices=False)[0][:, :_COMPONENTS].astype(np.float32)
    components = np.tensordot(weights.T, images, 1).astype(np.float32)
    return PickingTemplates(components, weights, width, diameter, resolution)


def template_scores(micrograph: Binned, templates: PickingTemplates) -> np.ndarray:
    """(height, width) the logarithm of a particle's likelihood over all poses, less a constant."""
    margin, shape = PIXELS_ACROSS, micrograph.spectrum.shape
    white = micrograph.filtered(micrograph.whitening(micrograph.frequency, templates.diameter))
    size = [fft.next_fast_len(n + margin, True) for n in shape]
    spectrum = fft.rfft2(white / white.std(), size)
    ky, kx = fft.fftfreq(size[0], micrograph.step[0]), fft.rfftfreq(size[1], micrograph.step[1])
    frequency = np.hypot(ky[:, None], kx)
    gain = micrograph.whitening(frequency, templates.diameter) * micrograph.transfer(frequency)
    gain = (gain * _band(frequency, templates.resolution) / gain.max()).astype(np.float32)

    box = templates.components.shape[-1]
    places = (np.arange(box) - box // 2) * templates.width / box
    down, along = (np.exp(-2j * np.pi * np.outer(k, places)).astype(np.complex64) for k in (ky, kx))
    matches = np.empty((len(templates.components), *shape), np.float32)
    for match, component in zip(matches, templates.components, strict=True):
        kernel = gain * (down @ component @ along.T)
        match[:] = fft.irfft2(spectrum * kernel.conj(), size)[: shape[0], : shape[1]]

    flat = matches.reshape(len(matches), -1)
    sample = flat[:, np.flatnonzero(micrograph.is_clear)[::7]]
    covariance = sample @ sample.T / sample.shape[1]
    spread = np.sqrt(np.sum(templates.weights @ covariance * templates.weights, axis=1))
    weights = _AMPLITUDE * templates.weights / spread[:, None]
    blocks = range(0, flat.shape[1], _BLOCK)
    scores = [_log_sum_exp(weights @ flat[:, start : start + _BLOCK]) for start in blocks]
    return np.concatenate(scores).reshape(shape)


def _log_sum_exp(values: np.ndarray) -> np.ndarray:
    """Along the first axis. It overwrites `values`, which makes it quicker than SciPy's."""
    best = values.max(axis=0)
    values -= best
    return best + np.log(np.exp(values, out=values).sum(axis=0))


def pick_with_templates(
    micrograph: Binned, templates: PickingTemplates, diameter: float, known: np.ndarray
) -> np.ndarray:
    """(n, 2) x and y of further particles, which match as well as the (m, 2) `known` ones do.

    Where too few are known to set a threshold, the map has not found its molecule, and there are
    no picks.
    """
    if len(known) < _FEWEST_KNOWN:
        return np.zeros((0, 2))
    coarse = micrograph.for_diameter(templates.diameter)
    score = template_scores(coarse, templates)
    highest = ndimage.maximum_filter(score, 3)
    of_known, of_noise = (
        coarse.at(highest, known),
        np.median(score[(score == highest) & coarse.is_clear]),
    )
    # The known ones are the clearest, so go lower where they stand well above the noise.
    least = min(np.quantile(of_known, _MISSED), (np.median(of_known) + of_noise) / 2)
    picks, _ = peaks(coarse, score, float(least), diameter)
    is_clean = ~coarse.at(contaminated(coarse, templates.diameter, known), picks)
    return picks[is_clean & ~near(picks, known, SPACING * diameter / micrograph.pixel_size)]


def _band(frequency: np.ndarray, resolution: float) -> np.ndarray:
    """1 at low frequencies, and falling to 0 over the last fifth before `resolution`."""
    return np.sin(np.pi / 2 * np.clip(5 * (1 - frequency * resolution), 0, 1)) ** 2
