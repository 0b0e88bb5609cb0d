"""The graph step: join each particle to those that look most like it."""

import numpy as np

from napari_graphwire.core.progress import Progress, span
from napari_graphwire.graph.diffusion import mfvdm
from napari_graphwire.graph.neighbors import nearest_neighbors
from napari_graphwire.graph.proposals import with_affinities
from napari_graphwire.graph.structures import Graph
from napari_graphwire.images.components import matching_signals
from napari_graphwire.images.fourier import shift_phases, to_images
from napari_graphwire.pipeline.particle_results import Prepared
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.steps.prepare import observations
from napari_graphwire.scorer.features import SignalGraph


def build_graph(run: Run, progress: Progress) -> Graph:
    settings, prepared = run.settings, run.prepared
    assert prepared is not None
    done = 1.0 if settings.method == "default" else 0.3
    first, rows = span(progress, 0, done), graph_members(run)
    if settings.first_graph == "bispectrum":
        from napari_graphwire.aspire_bridge.calls import bispectrum_graph

        images = _centred_images(run, prepared)[rows]
        graph = bispectrum_graph(images, settings.neighbors, settings.seed, first)
    else:
        signals, offset = matching_signals(prepared.coefficients[rows], prepared.signal_power)
        graph = nearest_neighbors(
            signals, prepared.frequencies, settings.neighbors, offset, progress=first
        )
    if settings.method == "default":
        return graph.renumbered(rows, run.particles.count)
    return mfvdm(graph, settings.neighbors, settings.frequencies, span(progress, done, 1))


def graph_members(run: Run) -> np.ndarray:
    """The rows that the graph joins: all but broken images, and those that are left out."""
    assert run.prepared is not None
    if run.settings.method != "default":
        return np.arange(run.particles.count)
    left_out = False if run.prepared.left_out is None else run.prepared.left_out
    return np.flatnonzero(~((run.prepared.first_copy < 0) | left_out))


def signal_graph(run: Run) -> SignalGraph:
    """The graph on its members alone, with signals on its nodes and affinities on its edges."""
    assert run.prepared is not None and run.graph is not None
    prepared, rows = run.prepared, graph_members(run)
    signals, offset = matching_signals(prepared.coefficients[rows], prepared.signal_power)
    graph = run.graph.renumbered(np.searchsorted(rows, np.arange(run.graph.node_count)), len(rows))
    graph = with_affinities(graph, signals, prepared.frequencies, offset)
    return SignalGraph(graph, signals, prepared.frequencies, offset, run.settings.neighbors)


def _centred_images(run: Run, prepared: Prepared) -> np.ndarray:
    """Centred, phase-flipped and whitened."""
    observed, box = observations(run, prepared), prepared.box
    spectra = observed.phase_flipped * shift_phases(prepared.origins / box, observed.shell)
    return to_images(spectra, observed.shell, box) * box
