"""A diameter that was found on a few micrographs must hold for the 2D classes and the map."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.images.fourier import centre_distance
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.handover import Handover
from napari_graphwire.pipeline.run import Run

CONTRADICTION = 1.4  # a factor on the diameter; neighbours can inflate a map's by nearly as much
_ENERGY, _WITHIN = 0.9, 0.8  # so much of a class average lies within this share of its diameter


def is_contradicted(picking: Picking, diameter: float) -> bool:
    """By a `diameter` in angstroms. One that the user gave stands, and so do the user's picks."""
    if picking.given_diameter or picking.coordinates is not None or not picking.diameter:
        return False
    return not 1 / CONTRADICTION < diameter / picking.diameter < CONTRADICTION


def check_size_on_classes(run: Run, _: Handover, progress: Progress) -> Run:
    if not (run.picking and (classes := run.classes_2d) and run.field_of_view):
        return run
    share = averages_diameter(classes.averages, classes.quality * classes.sizes)
    return _resized(run, share * run.field_of_view)


def check_size_on_map(run: Run, _: Handover, progress: Progress) -> Run:
    """A map may have failed for want of room. A reliable one gives its size when it picks."""
    if run.orientation is None or run.orientation.reliable:
        return run
    return resized_by_failure(run, run.diameter or 0)


def resized_by_failure(run: Run, diameter: float) -> Run:
    """`run` itself, unless a failed map of this `diameter` in angstroms has outgrown its picks."""
    return _resized(run, max(diameter, run.picking.diameter or 0)) if run.picking else run


def _resized(run: Run, diameter: float) -> Run:
    """The first clear blobs are picked again if a `diameter` in angstroms contradicts them."""
    picking = run.picking
    assert picking and picking.blob and picking.diameter
    is_first = not (picking.later_diameter or picking.by_map or run.start)
    if not (is_first and picking.blob.is_clear and diameter and is_contradicted(picking, diameter)):
        return run
    if diameter > picking.diameter:  # The box cuts them off, so a rival is the better guess.
        rivals = (each.blob for each in picking.sizes if each.blob.is_white == picking.is_white)
        diameter = next((each.diameter for each in rivals if each.diameter > diameter), diameter)
    return replace(run.with_picking(picking.resized(float(round(diameter)))), start=None)


def averages_diameter(averages: np.ndarray, weight: np.ndarray) -> float:
    """Of (classes, box, box) averages with a (classes,) weight, as a share of the box, or 0."""
    box, energy = averages.shape[-1], np.maximum(averages, 0) ** 2
    mean = np.tensordot(weight / (energy.sum(axis=(1, 2)) + 1e-30), energy, 1).ravel()
    if not mean.sum() > 0:
        return 0.0
    radius = np.quantile(
        centre_distance(box, 2).ravel(), _ENERGY, weights=mean, method="inverted_cdf"
    )
    return float(2 * radius / box / _WITHIN)
