"""CTF-corrected averages of the particles in each 2D class."""

import numpy as np
from scipy import ndimage

from napari_graphwire.compute.blocks import map_blocks
from napari_graphwire.core.geometry import in_plane
from napari_graphwire.graph.cells import Members
from napari_graphwire.images.fourier import (
    centre_distance,
    point_shells,
    shell_means,
    soft_edge,
    to_images,
    to_spectra,
)
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.sampling import turned
from napari_graphwire.images.shifting import shifted

_MOST_AVERAGED = 400  # particles of one class; more would hardly change its picture
_MASK_EDGE = 0.08  # the width of the mask's soft edge, as a fraction of the box
_FRC_SMOOTHING = 1.5  # in shells; one ring holds too few samples to measure the signal
_LEAST_FRC = 0.002  # a class with nothing in common shows as noise, and not as a blank
_LEAST_STRENGTH = 0.015  # of the highest squared transfer at any finer shell


def class_averages(
    observed: Observations, shifts: np.ndarray, members: Members, radius_fraction: float, box: int
) -> tuple[np.ndarray, np.ndarray]:
    """(classes, box, box) centred averages, and (classes,) how flat the solvent is round each.

    Flatness is 1 less the ratio of the signal's variance outside the particle to that inside.
    """
    labels = range(members.label.max() + 1)
    classes = (np.flatnonzero(members.label == label) for label in labels)
    jobs = (
        (observed.part(rows), shifts[rows], members.angle[rows], members.mirrored[rows])
        for rows in (rows[:: -(-len(rows) // _MOST_AVERAGED)] for rows in classes)
    )
    found = map_blocks(_average, jobs, (radius_fraction, box))
    averages, flatness = (np.array(column, np.float32) for column in zip(*found, strict=True))
    return averages, flatness


def _average(
    part: Observations,
    shifts: np.ndarray,
    angle: np.ndarray,
    mirrored: np.ndarray,
    radius_fraction: float,
    box: int,
) -> tuple[np.ndarray, float]:
    distance, shell = centre_distance(box, 2) / box, part.shell
    edge = min(radius_fraction, 0.5 - _MASK_EDGE)
    mask, solvent = soft_edge(distance - edge, _MASK_EDGE), (distance > edge) & (distance < 0.5)
    filtered = shifted(part.spectra, part.transfer, shifts, shell)
    images = turned(to_images(filtered, shell, box), in_plane(angle, mirrored)[:, :2, :2])
    halves = np.stack([images[half::2].sum(axis=0) for half in (0, 1)])
    strength = shell_means(np.mean(part.transfer**2, axis=0), shell)
    gain = _gain(to_spectra(halves * mask, shell), strength, shell) / len(part)
    first, second = to_images(to_spectra(halves, shell) * gain, shell, box)
    first, second = first - first[solvent].mean(), second - second[solvent].mean()
    outside, inside = (np.mean((first * second)[at]) for at in (solvent, distance < edge))
    return (first + second) * mask, float(np.clip(1 - outside / max(inside, 1e-30), 0, 1))


def _gain(halves: np.ndarray, strength: np.ndarray, shell: int) -> np.ndarray:
    """(points,) the filter 2 FRC / (1 + FRC) / transfer^2, from a class's two half sums.

    FRC is their Fourier ring correlation, so each class is filtered to its own resolution.
    `halves` is (2, points), and `strength` (shells,) the mean squared transfer.
    """
    common = shell_means((halves[0] * halves[1].conj()).real, shell)
    total = shell_means(np.mean(np.abs(halves) ** 2, axis=0), shell) + 1e-30
    frc = np.clip(ndimage.gaussian_filter1d(common / total, _FRC_SMOOTHING), _LEAST_FRC, 1)
    # The CTF is weak below its first peak. Undoing that in full would drown the detail in a blob.
    floor = _LEAST_STRENGTH * np.maximum.accumulate(strength[::-1])[::-1]
    return (2 * frc / (1 + frc) / (np.maximum(strength, floor) + 1e-30))[point_shells(shell)]
