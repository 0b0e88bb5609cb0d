"""Projections of a map as images."""

import numpy as np

from napari_graphwire.images.fourier import last_shell, shift_phases, to_images
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.slices import take_slices


def project_map(
    volume: np.ndarray, poses: np.ndarray, origins: np.ndarray | None = None
) -> np.ndarray:
    """(n, box, box) projections of mean zero, off centre as `origins` (pixels) say.

    A pose of NaN gives a blank image.
    """
    box = len(volume)
    shell = last_shell(box)
    grid = volume_to_grid(volume, shell)
    images = np.zeros((len(poses), box, box), np.float32)
    posed = np.flatnonzero(np.isfinite(poses).all(axis=(1, 2)))
    for start in range(0, len(posed), 256):
        rows = posed[start : start + 256]
        spectra = take_slices(grid, poses[rows], shell)
        if origins is not None:
            spectra *= shift_phases(-origins[rows] / box, shell)
        images[rows] = to_images(spectra, shell, box)
    return images
