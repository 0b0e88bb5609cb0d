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
from napari_graphwire.maps.fsc import crossing

_MOST_AVERAGED = 400  # particles of one class; more would hardly change its picture
_MASK_EDGE = 0.08  # the width of the mask's soft edge, as a fraction of the box
_FRC_SMOOTHING = 1.5  # in shells; one ring holds too few samples to measure the signal
_LEAST_FRC = 0.002  # a class with nothing in common shows as noise, and not as a blank
_RESOLVED = 0.5  # the FRC at a class's resolution
_LEAST_STRENGTH = 0.015  # of the highest squared transfer at any finer shell


def class_averages(
    observed: Observations, shifts: np.ndarray, members: Members, radius_fraction: float, box: int
) -> tuple[np.ndarray, ...]:
    """(classes, box, box) centred averages, with each one's solvent flatness and resolution shell.

    Flatness is 1 less the ratio of the signal's variance outside the particle to that inside.
    """
    labels = range(members.label.max() + 1)
    classes = (np.flatnonzero(members.label == label) for label in labels)
    jobs = (
        (observed.part(rows), shifts[rows], members.angle[rows], members.mirrored[rows])
        for rows in (rows[:: -(-len(rows) // _MOST_AVERAGED)] for rows in classes)
    )
    found = map_blocks(_average, jobs, (radius_fraction, box))
    return tuple(np.array(column, np.float32) for column in zip(*found, strict=True))


def _average(
    part: Observations,
    shifts: np.ndarray,
    angle: np.ndarray,
    mirrored: np.ndarray,
    radius_fraction: float,
    box: int,
) -> tuple[np.ndarray, float, float]:
    shell = part.shell
    filtered = shifted(part.spectra, part.transfer, shifts, shell)
    images = turned(to_images(filtered, shell, box), in_plane(angle, mirrored)[:, :2, :2])
    halves = np.stack([images[half::2].sum(axis=0) for half in (0, 1)]) / len(part)
    strength = shell_means(np.mean(part.transfer**2, axis=0), shell)
    return filtered_average(halves, strength, radius_fraction)


def filtered_average(
    halves: np.ndarray, strength: np.ndarray, radius_fraction: float
) -> tuple[np.ndarray, float, float]:
    """One of `class_averages`, from the (2, box, box) sums of data times transfer over its halves.

    `strength` is the (shells,) mean squared transfer.
    """
    box, shell = halves.shape[-1], len(strength) - 1
    distance, edge = centre_distance(box, 2) / box, min(radius_fraction, 0.5 - _MASK_EDGE)
    mask, solvent = soft_edge(distance - edge, _MASK_EDGE), (distance > edge) & (distance < 0.5)
    frc = _ring_correlation(to_spectra(halves * mask, shell), shell)
    gain = _gain(frc, strength, shell)
    first, second = to_images(to_spectra(halves, shell) * gain, shell, box)
    first, second = first - first[solvent].mean(), second - second[solvent].mean()
    outside, inside = (np.mean((first * second)[at]) for at in (solvent, distance < edge))
    flatness = float(np.clip(1 - outside / max(inside, 1e-30), 0, 1))
    # The CTF is too weak to show the lowest shells, so the fall is sought past the peak.
    fallen = crossing(np.maximum(frc, np.arange(len(frc)) < frc.argmax()), _RESOLVED)
    return (first + second) * mask, flatness, fallen if frc.max() > _RESOLVED else 0.0


def _ring_correlation(halves: np.ndarray, shell: int) -> np.ndarray:
    """(shells,) the FRC of a class's (2, points) half sums."""
    common = shell_means((halves[0] * halves[1].conj()).real, shell)
    total = shell_means(np.mean(np.abs(halves) ** 2, axis=0), shell) + 1e-30
    return np.clip(ndimage.gaussian_filter1d(common / total, _FRC_SMOOTHING), _LEAST_FRC, 1)


def _gain(frc: np.ndarray, strength: np.ndarray, shell: int) -> np.ndarray:
    """(points,) the filter 2 FRC / (1 + FRC) / transfer^2, which takes a class to its resolution.

    `strength` is the (shells,) mean squared transfer.
    """
    # The CTF is weak below its first peak. Undoing that in full would drown the detail in a blob.
    floor = _LEAST_STRENGTH * np.maximum.accumulate(strength[::-1])[::-1]
    return (2 * frc / (1 + frc) / (np.maximum(strength, floor) + 1e-30))[point_shells(shell)]
