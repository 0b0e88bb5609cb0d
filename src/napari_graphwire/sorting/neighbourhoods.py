"""How near the averages over a graph come to the projections of a map.

The images alone cannot tell: neighbours are chosen for looking alike, so they share noise too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.threads import map_threads
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import ANGLE_STEPS, arcs_of
from napari_graphwire.images.fourier import shift_phases
from napari_graphwire.images.fourier_grid import volume_to_grid
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.slices import take_slices
from napari_graphwire.images.steerable import Basis
from napari_graphwire.poses.averages import denoising_basis, expanded
from napari_graphwire.poses.model import Model

_CYCLES = 24  # the band, across the particle
THRESHOLDS = np.linspace(0, 1, 21)


@dataclass(frozen=True, eq=False)
class Gain:
    """The error of the averages over the first graph, as a multiple of the rewired graph's.

    Attributes:
        by_threshold: The same for a plain cut at each of `THRESHOLDS`.
        first_error: The first graph's squared error over the signal's power. None in runs that
            older releases saved, whose gain compares what two halves of the neighbours share.
    """

    rewired: float
    by_threshold: np.ndarray
    first_error: float | None = None

    def at(self, threshold: float | None) -> float:
        if threshold is None:
            return self.rewired
        return float(np.interp(threshold, THRESHOLDS, self.by_threshold))


class Averaging(NamedTuple):
    """A graph, the (count, 2) shifts that go with it, and (n, edges) ways to weigh it."""

    shifts: np.ndarray
    graph: Graph
    weights: np.ndarray


def average_errors(
    observed: Observations, averagings: Sequence[Averaging], rows: np.ndarray, model: Model
) -> np.ndarray:
    """(n,) squared errors over the signal's power, of the mean of some `averagings` at `rows`.

    `model` has those particles' fits, and the map.
    """
    assert model.maps is not None
    shell = min(model.problem.shell_of(_CYCLES), model.maps.shell)
    basis = denoising_basis(model.problem.radius_fraction, shell)
    slices = take_slices(volume_to_grid(model.maps.whole(), shell), model.fits.poses, shell)

    def spectra(each: Averaging) -> np.ndarray:
        phases = shift_phases(each.shifts[rows] - model.fits.shifts, shell)
        power = np.mean(np.abs(basis.expand(slices * phases)) ** 2, axis=0) + 1e-30
        averages = _filtered(observed, each, rows, basis, power)
        return np.array([basis.evaluate(own) * phases.conj() for own in averages])

    found = np.sum(list(map_threads(spectra, zip(averagings))), axis=0)
    found, slices = found.reshape(len(found), -1), slices.ravel()
    cross = np.maximum((found @ slices.conj()).real, 0)
    return 1 - (cross / (np.linalg.norm(found, axis=1) * np.linalg.norm(slices) + 1e-30)) ** 2


def _filtered(
    observed: Observations, averaging: Averaging, rows: np.ndarray, basis: Basis, power: np.ndarray
) -> np.ndarray:
    """(n, rows, components) averages, Wiener filtered for a signal of this (components,) power."""
    arcs = arcs_of(averaging.graph)
    used = np.union1d(rows, np.flatnonzero(np.diff(arcs.starts)))
    signals, strength = expanded(observed.part(used, basis.shell), averaging.shifts[used], basis)
    others = np.searchsorted(used, arcs.origin)
    phase = np.outer(range(ANGLE_STEPS), range(basis.frequencies[-1] + 1)) / ANGLE_STEPS
    turns = np.exp(-2j * np.pi * phase).astype(np.complex64).take(basis.frequencies, axis=1)
    shells = np.clip(np.rint(basis.shells).astype(int), 1, basis.shell)

    def averages(node: int, place: int) -> np.ndarray:
        own = slice(*arcs.starts[node : node + 2])
        seen, weight = signals[others[own]], averaging.weights[:, arcs.edge[own]]
        np.conjugate(seen, out=seen, where=arcs.mirrored[own, None])
        seen *= turns[arcs.step[own]]
        total, variance = (
            (strength[place] + each @ strength[others[own]])[:, shells] + 1e-30
            for each in (weight, weight**2)
        )
        summed = signals[place] + (weight @ seen.view(np.float32)).view(np.complex64)
        return summed * (1 / (total + variance / total / power))

    found = list(map(averages, rows, np.searchsorted(used, rows)))
    return np.stack(found, axis=1).astype(np.complex64)
