"""The sharper 2D classes that refined poses give."""

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.cells import Members
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.pipeline.subset import narrowed
from napari_graphwire.poses.pose_graph import TRUSTED
from napari_graphwire.sorting.class_averages import class_averages
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.communities import class_size
from napari_graphwire.sorting.view_classes import view_classes

_MOST_CLASSES = 40


def pose_classes(run: Run, progress: Progress) -> Classes2D | None:
    """Only trusted particles are averaged, and a class's quality is their share of it.

    None without a reliable, refined map.
    """
    found, prepared, settings = run.orientation, run.prepared, run.settings
    assert found is not None and prepared is not None
    held = np.arange(len(found.trust)) if run.subset is None else run.subset
    is_averaged = np.isin(np.arange(len(found.trust)), held) & (found.trust >= TRUSTED)
    if not (found.reliable and settings.method == "default" and settings.refine):
        return None
    if is_averaged.sum() < (size := class_size(prepared.signal_power, prepared.frequencies)):
        return None
    progress("Averaging the views", 0.0)
    members = _members(run, is_averaged, max(size, is_averaged.sum() // _MOST_CLASSES + 1))
    # A class that is left without a trusted member gives its others to the first.
    labels = np.unique(members.label[is_averaged])
    label = np.where(np.isin(members.label, labels), np.searchsorted(labels, members.label), 0)
    part, rows = run if run.subset is None else narrowed(run), np.flatnonzero(is_averaged)
    assert part.prepared is not None
    averages, _, shell = class_averages(
        observations(part, part.prepared).part(is_averaged[held]),
        found.origins[rows] / prepared.box,
        Members(label[rows], members.angle[rows], members.mirrored[rows]),
        found.radius_px / prepared.box,
        prepared.box,
    )
    trusted = np.bincount(label, found.trust >= TRUSTED)
    order = np.argsort(-trusted, kind="stable")
    quality = (trusted / np.bincount(label)).astype(np.float32)
    number = (np.argsort(order)[label] + 1).astype(np.int32)
    return Classes2D(number, *members[1:], averages[order], quality[order], shell[order])


def _members(run: Run, is_averaged: np.ndarray, size: int) -> Members:
    """Each class of a mixture has views of its own."""
    found = Members(*(np.zeros(len(is_averaged), kind) for kind in (np.int32, np.float32, bool)))
    used = 0
    for part in run.each_class():
        assert part.orientation is not None
        rows = np.flatnonzero(np.isfinite(part.orientation.poses[:, 0, 0]))
        if len(trusted := np.flatnonzero(is_averaged[rows])):
            count, group = max(1, len(trusted) // size), symmetry_group(part.symmetry)
            own = view_classes(part.orientation.poses[rows], trusted, group, count)
            found.label[rows], found.angle[rows], found.mirrored[rows] = used + own.label, *own[1:]
            used += count
    return found
