"""Fit the user's atomic model to a finished map. It can settle the hand, and nothing else."""

import tempfile
import zlib
from pathlib import Path

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.io.atomic_model import AtomicModel, backbone, write_model
from napari_graphwire.maps.model_fit import fit_model
from napari_graphwire.pipeline.map_results import FittedModel


def fitted_model(
    model: AtomicModel,
    volume: np.ndarray,
    curve: np.ndarray,
    width_angstrom: float | None,
    progress: Progress,
) -> FittedModel:
    """`curve` is the half maps' FSC. Of a model that does not fit, only the figures are kept."""
    box = len(volume)
    voxel_size = width_angstrom and width_angstrom / box
    fit = fit_model(model, volume, curve, voxel_size, span(progress, 0, 0.9))
    figures = fit.fits, fit.hand_known, fit.mirrored and fit.hand_known, fit.score, fit.fsc
    if not fit.fits:
        return FittedModel(*figures)
    progress("Moving the model", 0.9)
    points, links = backbone(model)
    points = points @ fit.matrix[:3, :3].T + fit.matrix[:3, 3]
    # It is drawn at the scale that fits, so that a wrong pixel size does not put it beside the map.
    points = (points - box // 2 * (voxel_size or fit.pixel_size)) / (box * fit.pixel_size)
    with tempfile.TemporaryDirectory() as folder:
        write_model(path := Path(folder, "model.cif"), model, fit.matrix)
        packed = np.frombuffer(zlib.compress(path.read_bytes(), 1), np.uint8)
    return FittedModel(*figures, box * fit.pixel_size, points[links].astype(np.float32), packed)
