"""A map's projections beside the particles."""

from collections.abc import Sequence

import numpy as np
import torch

from napari_graphwire.gpu.slices import slices_of
from napari_graphwire.gpu.spectra import arrays_of, phases_of
from napari_graphwire.gpu.tensors import download, upload
from napari_graphwire.images.observations import Observations
from napari_graphwire.poses.fits import Fits


def seen_and_predicted(
    observed: Observations, fits: Fits, half: np.ndarray, grids: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    spectra, transfer = arrays_of(observed, observed.shell)
    predicted = torch.empty_like(spectra)
    for own, grid in enumerate(grids):
        rows = np.flatnonzero(half == own)
        predicted[upload(rows)] = slices_of(grid, fits.poses[rows], observed.shell)
    seen = spectra * transfer.sign() * phases_of(upload(fits.shifts), observed.shell)
    return download(seen), download(predicted * transfer.abs())
