"""How much signal the averages over a graph recover, measured without any truth.

Each particle's neighbours are split in two. What both halves have in common is signal, and wrong or
ill-centred neighbours blur it away. Too few neighbours leave it in the noise.
"""

from dataclasses import dataclass

import numpy as np

from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import ANGLE_STEPS, arcs_of
from napari_graphwire.images.components import expand_all
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.steerable import fourier_bessel

_CYCLES = 15  # the band, across the particle
THRESHOLDS = np.linspace(0, 1, 21)


@dataclass(frozen=True, eq=False)
class Gain:
    """The signal in the averages over the rewired graph, as a multiple of the first graph's.

    Attributes:
        by_threshold: The same for a plain cut at each of `THRESHOLDS`.
    """

    rewired: float
    by_threshold: np.ndarray

    def at(self, threshold: float | None) -> float:
        if threshold is None:
            return self.rewired
        return float(np.interp(threshold, THRESHOLDS, self.by_threshold))


def recovered_signal(
    observed: Observations,
    shifts: np.ndarray,
    radius_fraction: float,
    graph: Graph,
    weights: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """(n,) in noise variances for each of the particles `rows`, under (n, edges) `weights`."""
    basis = fourier_bessel(
        round(radius_fraction, 2), min(observed.shell, round(_CYCLES / 2 / radius_fraction))
    )
    arcs, signals = arcs_of(graph), expand_all(observed, shifts, basis)
    turns = np.exp(-2j * np.pi / ANGLE_STEPS * np.outer(range(ANGLE_STEPS), basis.frequencies))
    shells = np.equal.outer(np.rint(basis.shells), range(basis.shell + 2)).astype(np.float32)
    turns, total = turns.astype(np.complex64), np.zeros(len(weights))
    for node in rows:
        own = slice(*arcs.starts[node : node + 2])
        seen = signals[arcs.origin[own]]
        seen = np.where(arcs.mirrored[own, None], seen.conj(), seen) * turns[arcs.step[own]]
        weight = weights[:, arcs.edge[own]]
        first, second = (
            weight[:, half::2] @ seen[half::2] / (weight[:, half::2].sum(1, keepdims=True) + 1e-9)
            for half in (0, 1)
        )
        common = (first * second.conj()).real @ shells
        power = (np.abs(first + second) ** 2 / 4) @ shells
        total += np.sum(np.maximum(common, 0) ** 2 / (power + 1e-9), axis=1)
    return total / len(rows)
