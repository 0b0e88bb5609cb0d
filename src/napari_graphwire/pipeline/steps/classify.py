"""The 2D classes, which every rewiring ends with. They need no poses and no map."""

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.images.components import matching_signals
from napari_graphwire.pipeline.edge_weights import present_edges
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.sorting.class_averages import class_averages
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.communities import class_size, connection, find_communities


def classify(run: Run, progress: Progress) -> Classes2D:
    assert run.prepared is not None and run.rewiring is not None
    progress("Averaging 2D classes", 0.0)
    prepared, box = run.prepared, run.prepared.box
    graph, weight = present_edges(run.rewiring, run.settings)
    signals = matching_signals(prepared.coefficients, prepared.signal_power)[0]
    size = class_size(prepared.signal_power, prepared.frequencies)
    members = find_communities(
        graph, weight, signals, prepared.frequencies, size, run.settings.seed
    )
    shifts, radius_fraction = prepared.origins / box, prepared.radius_px / box
    observed = observations(run, prepared)
    averages, flatness = class_averages(observed, shifts, members, radius_fraction, box)
    connected = np.bincount(members.label, connection(graph)) / np.bincount(members.label)
    quality = (connected * flatness**2).astype(np.float32)
    order = np.argsort(-quality, kind="stable")
    number = (np.argsort(order)[members.label] + 1).astype(np.int32)
    return Classes2D(number, members.angle, members.mirrored, averages[order], quality[order])
