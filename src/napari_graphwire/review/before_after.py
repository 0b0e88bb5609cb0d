"""One particle, with its average over the first graph and over the rewired one."""

from typing import NamedTuple

import numpy as np

from napari_graphwire.graph.structures import Graph, Status
from napari_graphwire.images.fourier import shell_means, shift_phases, to_images
from napari_graphwire.images.observations import observe
from napari_graphwire.images.transform import aligned
from napari_graphwire.pipeline.edge_weights import all_image_edges, average_weights
from napari_graphwire.pipeline.run import Run
from napari_graphwire.review.pictures import blurred, centred_images
from napari_graphwire.review.triangles import turns_onto
from napari_graphwire.sorting.class_averages import filtered_average


class BeforeAfter(NamedTuple):
    """What one threshold makes of a particle.

    Attributes:
        images: (3, box, box) the particle, and its two averages.
        is_cut: For each of its first neighbours.
        added: How many neighbours the rewiring has given it.
    """

    images: np.ndarray
    is_cut: np.ndarray
    added: int


class _Aligned(NamedTuple):
    """The `rows` of a particle's edges; and for it and their other ends, what is averaged."""

    rows: np.ndarray
    images: np.ndarray
    strength: np.ndarray


class Neighbourhood:
    """Aligns a particle's neighbours once, so that any threshold is then quick to show.

    Attributes:
        neighbours, scores, pictures: Its first neighbours by rising score, laid onto it.
    """

    def __init__(self, run: Run, particle: int) -> None:
        assert run.prepared is not None and run.graph is not None
        self.run, self.particle, self._edges = run, particle, all_image_edges(run)
        graph, origins = self._edges.graph, run.graph_origins
        self._all = _aligned(run, graph, particle, origins)
        self._plain = first = _aligned(run, run.graph, particle, run.prepared.origins)
        before = self._first_average(np.ones(len(first.rows)))
        self._start = centred_images(run, np.array([particle]), False, origins=origins)[0], before
        self._first = first.rows[np.argsort(self._edges.score[first.rows], kind="stable")]
        self.neighbours = graph.source[self._first] + graph.target[self._first] - particle
        self.scores = self._edges.score[self._first]
        turns = turns_onto(graph, self._first, particle)
        self.pictures = blurred(run, centred_images(run, self.neighbours, False, *turns, origins))

    def at(self, threshold: float | None = None) -> BeforeAfter:
        """Under a plain cut at `threshold`, or as the run's edges stand."""
        edges, rows = self._edges, self._all.rows
        (weight,) = average_weights(edges, self.run, [threshold])
        present = edges.status[rows] != Status.REMOVED
        if threshold is not None:
            kept, cut = self.run.decisions.kept_and_cut(edges.graph.select(rows))
            present = (kept | ~(edges.score[rows] < threshold)) & ~cut
        after = _average(self.run, self._all, weight[rows])
        if self.run.realigned:  # as in `rewired_averagings`
            after = (after + self._first_average(weight[self._plain.rows])) / 2
        is_cut = ~np.isin(self._first, rows[present])
        added = int(present.sum() - np.sum(~is_cut))
        return BeforeAfter(np.array([*self._start, after]), is_cut, added)

    def _first_average(self, weight: np.ndarray) -> np.ndarray:
        """At the first centring, and then moved to where the realigned particle lies."""
        average, moves = _average(self.run, self._plain, weight), _moves(self.run, self.particle)
        return aligned(average[None], np.zeros(1), np.zeros(1, bool), moves)[0]


class RewiredAverages:
    """Any particle's average over the images' graph."""

    def __init__(self, run: Run) -> None:
        self._run, self._edges = run, all_image_edges(run)
        self._weight = next(average_weights(self._edges, run))

    def of(self, particle: int, without: int) -> np.ndarray:
        """(box, box) centred, with no share of the particle `without`."""
        graph = self._edges.graph
        known = _aligned(self._run, graph, particle, self._run.graph_origins)
        others = graph.source[known.rows] + graph.target[known.rows] - particle
        return _average(self._run, known, self._weight[known.rows] * (others != without))


def _average(run: Run, known: _Aligned, weight: np.ndarray) -> np.ndarray:
    assert run.prepared is not None
    weight = np.append(1, weight) / (1 + weight.sum())
    order = np.argsort(-weight, kind="stable")
    halves = [np.tensordot(weight[order[k::2]], known.images[order[k::2]], 1) for k in (0, 1)]
    radius_fraction = run.prepared.radius_px / run.prepared.box
    return filtered_average(np.array(halves), weight @ known.strength, radius_fraction)[0]


def _moves(run: Run, particle: int) -> np.ndarray:
    return run.realigned.moves[[particle]] if run.realigned else np.zeros((1, 2))


def _aligned(run: Run, graph: Graph, particle: int, origins: np.ndarray) -> _Aligned:
    prepared = run.prepared
    assert prepared is not None
    rows = np.flatnonzero((graph.source == particle) | (graph.target == particle))
    ends = np.append(particle, graph.source[rows] + graph.target[rows] - particle)
    ctf = run.ctf and run.ctf.part(ends)
    observed = observe(prepared.images[ends], prepared.noise_power, ctf, run.field_of_view)
    shell, box = observed.shell, prepared.box
    spectra = observed.spectra * observed.transfer * shift_phases(origins[ends] / box, shell)
    angle, mirrored = turns_onto(graph, rows, particle)
    turns = np.append(0, angle), np.append(False, mirrored), np.zeros((len(ends), 2))
    strength = np.broadcast_to(shell_means(observed.transfer**2, shell), (len(ends), shell + 1))
    return _Aligned(rows, aligned(to_images(spectra, shell, box), *turns), strength)


def typical_particles(run: Run, count: int) -> np.ndarray:
    """Rows spread through the input, among the better connected half of the rewired graph."""
    edges = run.image_edges
    assert edges is not None
    degree = edges.final.degree()
    rows = np.flatnonzero(degree >= np.median(degree[degree > 0]))
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]
