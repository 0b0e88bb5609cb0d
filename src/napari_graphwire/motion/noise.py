"""The noise under the molecule, against which a motion has to show."""

import numpy as np

from napari_graphwire.images.fourier import (
    centre_distance,
    point_shells,
    shell_means,
    soft_edge,
    to_images,
    to_spectra,
)
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.poses.model import Model
from napari_graphwire.poses.problem import box_for
from napari_graphwire.poses.residuals import seen_and_predicted

_SAMPLE = 600  # particles
_DISC, _EDGE = 0.8, 0.05  # in particle radii, and its soft edge as a fraction of the box


def whitening(model: Model) -> np.ndarray:
    """(points,) factors that give unit variance to what the map leaves under its particles.

    The prepared images are whitened by their corners, where neighbours add to the noise.
    """
    own = model.part(np.arange(0, len(model.problem), -(-len(model.problem) // _SAMPLE)))
    problem, shell = own.problem, own.problem.observed.shell
    grid = volume_to_grid(model.half_maps(shell).rough(), shell)
    seen, predicted = seen_and_predicted(problem.observed, own.fits, 0 * problem.half, [grid])
    contrast = (seen * predicted.conj()).real.sum(1) / (np.sum(np.abs(predicted) ** 2, 1) + 1e-30)
    box = box_for(shell)
    disc = soft_edge(centre_distance(box, 2) / box - _DISC * problem.radius_fraction, _EDGE)
    left = to_spectra(to_images(seen - contrast[:, None] * predicted, shell, box) * disc, shell)
    # The median of a noisy power is its mean times log 2.
    power = shell_means(np.median(np.abs(left) ** 2, axis=0), shell) / np.log(2) / np.mean(disc**2)
    power[-1] = power[-2]  # The disc spreads the last shell past the band.
    return (power**-0.5)[point_shells(shell)].astype(np.float32)
