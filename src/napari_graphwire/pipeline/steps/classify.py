"""The 2D classes, which every rewiring ends with. They need no poses and no map."""

from dataclasses import replace

import numpy as np

from napari_graphwire.core.progress import Progress
from napari_graphwire.graph.cells import Members
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.components import matching_signals
from napari_graphwire.pipeline.edge_weights import present_edges
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.sorting.class_averages import class_averages
from napari_graphwire.sorting.classes_2d import Classes2D
from napari_graphwire.sorting.communities import class_size, connection, find_communities

_FAINT = 0.25  # a box that passes for a particle counts for this much, even without any edge
_CONTRASTS = 0.2, 0.5  # relative to the well-joined classes; it passes for one from the second


def classify(run: Run, progress: Progress) -> Classes2D:
    """Manual decisions play no part, so that they never change the classes' numbers."""
    assert run.prepared is not None and run.rewiring is not None
    progress("Averaging 2D classes", 0.0)
    prepared = run.prepared
    graph, weight = present_edges(run.rewiring, run.settings)
    signals = matching_signals(prepared.coefficients, prepared.signal_power)[0]
    size = class_size(prepared.signal_power, prepared.frequencies)
    members = find_communities(
        graph, weight, signals, prepared.frequencies, size, run.settings.seed
    )
    found = _described(run, members, graph, np.zeros(graph.node_count, bool))
    order = np.argsort(-found["quality"], kind="stable")
    number = (np.argsort(order)[members.label] + 1).astype(np.int32)
    found = {name: values[order] for name, values in found.items()}
    return Classes2D(number, members.angle, members.mirrored, **found)


def as_decided(run: Run) -> Classes2D:
    """The classes without the particles that were excluded, or whose edges were all cut by hand."""
    classes, edges = run.classes_2d, run.image_edges
    assert classes is not None and edges is not None and run.rewiring is not None
    graph, before = edges.final, run.rewiring.final
    dropped = (graph.degree() == 0) & (before.degree() > 0)
    dropped[list(run.decisions.excluded)] = True
    members = Members(classes.number - 1, classes.angle, classes.mirrored)
    return replace(classes, **_described(run, members, before, dropped))


def _described(
    run: Run, members: Members, graph: Graph, dropped: np.ndarray
) -> dict[str, np.ndarray]:
    """A class with fewer than two members left keeps its picture, so that it can be taken back."""
    assert run.prepared is not None
    box, label = run.prepared.box, members.label
    used = ~dropped | (np.bincount(label, ~dropped) < 2)[label]
    shifts, radius_fraction = run.graph_origins / box, run.prepared.radius_px / box
    averages, flatness, shell = class_averages(
        observations(run, run.prepared).part(used),
        shifts[used],
        Members(*(column[used] for column in members)),
        radius_fraction,
        box,
    )
    belief = connection(graph)
    fit = run.realigned.fit if run.realigned else _contrast(averages, label, belief)[label]
    belief = np.maximum(belief, _FAINT * fit)
    quality = np.bincount(label, belief * used) / np.bincount(label, used) * flatness**2
    return {"averages": averages, "quality": quality.astype(np.float32), "resolution_shell": shell}


def _contrast(averages: np.ndarray, label: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """(classes,) 0 for an empty one, and 1 with most of the contrast of the well-joined ones."""
    typical = np.tensordot(np.bincount(label, belief) / belief.sum(), averages, 1)
    return np.interp(np.tensordot(averages, typical) / np.sum(typical**2), _CONTRASTS, (0, 1))
