"""Fit the user's atomic model to a finished map. It can settle the hand, and nothing else."""

import zlib

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.io.atomic_model import AtomicModel, backbone, moved_mmcif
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
        return FittedModel(*figures, warnings=model.warnings)
    progress("Moving the model", 0.9)
    points, links = backbone(model)
    turn, centre = fit.matrix[:3, :3], np.average(model.positions, axis=0, weights=model.electrons)
    middle = (turn @ centre + fit.matrix[:3, 3]) / (voxel_size or fit.pixel_size) - box // 2
    # It is drawn at the scale that fits, so that a wrong pixel size does not put it beside the map.
    points = (middle + (points - centre) @ turn.T / fit.pixel_size) / box
    packed = np.frombuffer(zlib.compress(moved_mmcif(model, fit.matrix).encode(), 1), np.uint8)
    drawn = points[links].astype(np.float32)
    return FittedModel(*figures, box * fit.pixel_size, drawn, packed, model.warnings)
