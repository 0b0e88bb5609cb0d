"""What a sample of the images says of contrast sign, particle radius and noise."""

from collections.abc import Callable

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.images.fourier import (
    centre_distance,
    last_shell,
    point_shells,
    radial_means,
    shell_means,
    soft_edge,
    to_images,
    to_spectra,
)

# The dark ring counts if it is this many standard errors of one pixel deep.
_RING_SIGMAS = 2.0
# A particle ends where only this share of its excess variance is left.
_VARIANCE_LEFT = 0.15
# A box is crowded if its variance reaches this many times further than that edge.
_CROWDED = 1.15
_RING_MARGIN = 1.03
_SOLVENT_FROM = 0.42  # past this fraction of the box there is always some solvent
_SOLVENT_EDGE = 0.1  # the width of the solvent mask's soft edge, as a fraction of the box
_SMOOTHING_SHELL = 12  # images are blurred to about this shell before they are measured
_RIM = 0.47  # the box's rim, which gives the background level, starts at this fraction of it
_ENERGY_INSIDE = 0.97  # the share of the signal that lies within the radius
_MARGIN = 1.1  # the radius is widened by this factor, for the particle's faint edge
_MARGIN_PX = 1.5  # and by this, for the blur
_LEAST_RADIUS = 0.2  # as a fraction of the box
_INSIDE_MASK = 0.25  # a pixel with this share of the typical variance is inside a user's mask
_LEAST_NOISE = 0.02  # no shell's noise is taken to be less than this share of its power
# Images end where the noise has fallen to this share of its power at that share of the frequency.
_CLIFF_DEPTH, _CLIFF_START, _FIRST_CLIFF = 0.1, 0.7, 4


def contrast_sigmas(images: np.ndarray) -> float:
    """By how many standard errors the centre of the box is brighter than its surround.

    Takes (n, box, box) images of mean zero, and tries discs of every size. Negative for dark
    protein.
    """
    box = images.shape[-1]
    distance = centre_distance(box, 2).ravel()
    discs = distance[:, None] <= np.arange(2, _SOLVENT_FROM * box)
    area = discs.mean(axis=0)
    sums = images.reshape(len(images), -1) @ (discs / np.sqrt(area * (1 - area))).astype(np.float32)
    best = sums[:, np.abs(sums.mean(axis=0)).argmax()]
    return float(best.mean() / (best.std() + 1e-12) * np.sqrt(len(images)))


def particle_radius_px(images: np.ndarray) -> float:
    """The radius in pixels that holds nearly all of the mean and the excess variance.

    Neighbours add variance out to the edge of a crowded box. There the dark ring round the mean
    image, which they and the CTF leave, says where the particle ends.
    """
    box = images.shape[-1]
    shell = last_shell(box)
    smoothing = np.exp(-((point_shells(shell) / _SMOOTHING_SHELL) ** 2)).astype(np.float32)
    ring = np.rint(centre_distance(box, 2)).astype(int)
    rim = ring >= _RIM * box
    mean, variance = filtered_moments(images, smoothing)
    edge = _edge_at_dark_ring(
        radial_means(mean)[: shell + 1], radial_means(variance)[: shell + 1], len(images)
    )
    mean = radial_means(mean)[ring]
    excess = variance - variance[rim].mean()
    # Taking off the sampling error keeps empty rings from adding up to a radius.
    excess -= 0.5 * variance[rim].mean() * np.sqrt(2 / len(images))
    radius_px = 0.0
    for energy in (np.maximum(mean - mean[rim].mean(), 0) ** 2, excess):
        total = np.cumsum(np.bincount(ring.ravel(), energy.ravel())[: shell + 1])
        if total.max() > 0:
            radius_px = max(radius_px, float(np.argmax(total >= _ENERGY_INSIDE * total.max())))
    radius_px = _MARGIN * radius_px + _MARGIN_PX
    if radius_px > _CROWDED * edge:
        radius_px = _RING_MARGIN * edge
    return float(np.clip(radius_px, _LEAST_RADIUS * box, 0.5 * box))


@movable("raw_images")
def filtered_moments(images: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's mean and variance over (n, box, box) images, after a (points,) filter."""
    box = images.shape[-1]
    shell = last_shell(box)
    smooth = _in_blocks(lambda part: to_images(to_spectra(part, shell) * gain, shell, box), images)
    return smooth.mean(axis=0), smooth.var(axis=0)


def _edge_at_dark_ring(mean: np.ndarray, variance: np.ndarray, count: int) -> float:
    """From radial profiles, the radius in pixels; infinite if there is no dark ring.

    A long particle reaches past the ring, as far as its variance goes on falling. Beyond the
    bright ring of the neighbours, that variance is theirs.
    """
    peak = int(np.argmax(mean * np.sqrt(np.arange(len(mean)) + 1)))
    edge = peak + int(np.argmin(mean[peak:]))
    if mean[edge:].max() - mean[edge] < _RING_SIGMAS * np.sqrt(variance[edge] / count):
        return np.inf
    floor = variance[edge : edge + int(np.argmax(mean[edge:])) + 1].min()
    level = floor + _VARIANCE_LEFT * (variance[:edge].max(initial=floor) - floor)
    while variance[edge] > level and variance[edge + 1] < variance[edge]:
        edge += 1
    return edge


def noise_spectrum(images: np.ndarray, radius_px: float) -> np.ndarray:
    """(shells,) variance of a Fourier sample of the noise, from outside the particle."""
    box = images.shape[-1]
    shell = last_shell(box)
    outside = 1 - soft_edge(
        centre_distance(box, 2) - min(radius_px, _SOLVENT_FROM * box), _SOLVENT_EDGE * box
    )
    total, power = (shell_means(each, shell) for each in varying_power(images, outside))
    power /= (outside**2).mean()
    power[:2] = np.maximum(power[:2], power[2])  # taking off the level also lowered these
    if np.median(power / (total + 1e-30)) < 0.5:
        # Masked or clean images have no noise out there: take it to be white, inside the mask.
        variance = images.var(axis=0)
        inside = variance >= _INSIDE_MASK * np.quantile(variance, 0.9)
        share = (variance.mean() + 1e-30) / (np.median(variance[inside]) + 1e-30)
        power = np.maximum(np.median(total[shell // 2 :]) / min(share, 1), _LEAST_NOISE * total)
    # The mask leaks power into shells that a filter has emptied, which rightly mutes them.
    return np.maximum(power, 1e-4 * max(power.max(), 1e-6)).astype(np.float32)


def band_limit(noise_power: np.ndarray) -> int:
    """The last shell that no filter has emptied, from a `noise_spectrum`.

    The noise of ice and of a detector falls gently, and a filter's falls off a cliff.
    """
    shells = np.arange(len(noise_power))
    before = noise_power[np.rint(_CLIFF_START * shells).astype(int)]
    rest = np.maximum.accumulate(noise_power[::-1])[::-1]
    emptied = np.flatnonzero((rest < _CLIFF_DEPTH * before) & (shells > _FIRST_CLIFF))
    return int(emptied[0] if len(emptied) else len(shells)) - 1


@movable("raw_images")
def varying_power(images: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(points,) mean power of (n, box, box) images about their mean: of the whole box, and of what
    is under a (box, box) `mask`, less each image's level there.
    """
    shell, varying = last_shell(images.shape[-1]), images - images.mean(axis=0)

    def mean_power(values: np.ndarray) -> np.ndarray:
        return _in_blocks(lambda part: np.abs(to_spectra(part, shell)) ** 2, values).mean(axis=0)

    total = mean_power(varying)
    varying -= (np.einsum("nyx,yx->n", varying, mask) / mask.sum())[:, None, None]
    varying *= mask
    return total, mean_power(varying)


def _in_blocks(function: Callable[[np.ndarray], np.ndarray], images: np.ndarray) -> np.ndarray:
    parts = ((images[rows],) for rows in blocks(len(images), 64))
    return np.concatenate(list(map_threads(function, parts)))
