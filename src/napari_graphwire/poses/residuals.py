"""What a map predicts for each particle, beside what the particle shows."""

from collections.abc import Sequence

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import shifted
from napari_graphwire.images.slices import take_slices
from napari_graphwire.poses.fits import Fits


@movable("residuals")
def seen_and_predicted(
    observed: Observations, fits: Fits, half: np.ndarray, grids: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """(count, points) spectra of the particles, and of the projections of their half's grid.

    Both are centred, whitened and phase flipped. The projections have a contrast of 1.
    """
    predicted = np.empty_like(observed.spectra)
    for own, grid in enumerate(grids):
        predicted[half == own] = take_slices(grid, fits.poses[half == own], observed.shell)
    predicted *= np.abs(observed.transfer)
    seen = shifted(observed.spectra, np.sign(observed.transfer), fits.shifts, observed.shell)
    return seen, predicted
