"""Each particle averaged with its aligned neighbours, with the CTF undone."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from napari_graphwire.compute.blocks import blocks, map_blocks
from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.threads import map_threads
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.graph.structures import Graph
from napari_graphwire.graph.transport import arcs_of, transport
from napari_graphwire.images.fourier import point_shells, shell_means, to_images
from napari_graphwire.images.observations import Observations
from napari_graphwire.images.shifting import expand_shifted, shifted
from napari_graphwire.images.steerable import (
    Basis,
    fourier_bessel,
    frequency_groups,
    principal_axes,
)

_SAMPLE = 10_000
_START_DISC = 1.15  # the disc that the starts' averages cover, in particle radii
_DENOISED_DISC = 1.2  # the disc that denoised images cover, likewise
_TRANSFER_FLOOR = 0.02  # of the mean squared transfer
_WELL_AVERAGED = 0.7  # the least noisy averages, by this share, give the principal components
_FEWEST_MEMBERS = 4  # of an average that counts among those
_NOISE_MARGIN = 1.15  # neighbours were chosen for looking alike, so their noise cancels less


class Damping(NamedTuple):
    """Principal axes with the (components,) power of the signal in each, and a gain to end with."""

    basis: Basis
    axes: list[np.ndarray]
    power: np.ndarray
    gain: np.ndarray


class Neighbours(NamedTuple):
    """Whom each particle is averaged with.

    Attributes:
        weight: (2, edges) of the target in its source's average, and of the source in its target's.
        brightness: (count,) from 0 to 1; the image of a doubtful box fades.
    """

    graph: Graph
    weight: np.ndarray
    brightness: np.ndarray


def denoising_basis(radius_fraction: float, shell: int) -> Basis:
    return fourier_bessel(min(0.5, round(_DENOISED_DISC * radius_fraction, 2)), shell)


def expanded(
    observed: Observations, shifts: np.ndarray, basis: Basis
) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's (components,) transfer times data, and its (shells,) squared transfer."""
    jobs = ((observed.part(rows, basis.shell), shifts[rows]) for rows in blocks(len(observed), 500))
    values = np.empty((len(observed), len(basis.frequencies)), np.complex64)
    strength = np.empty((len(observed), basis.shell + 1), np.float32)
    parts = map_blocks(_expand, jobs, (basis,))
    for rows, part in zip(blocks(len(observed), 500), parts, strict=True):
        values[rows], strength[rows] = part
    return values, strength


def _sums(
    observed: Observations, shifts: np.ndarray, graph: Graph, weight: np.ndarray, basis: Basis
) -> tuple[np.ndarray, ...]:
    """Sums over each particle and its neighbours, under (2, edges) weights.

    They are of transfer times data (count, components), of the squared transfer (count, shells)
    under the weights and under their squares, and of the (count, 1) weights.
    """
    (sums, strength), arcs = expanded(observed, shifts, basis), arcs_of(graph)
    weight = weight[(arcs.node != graph.source[arcs.edge]).astype(int), arcs.edge].astype("f4")
    for columns in blocks(sums.shape[1], 256):
        part_sums = sums[:, columns]
        part_sums += transport(arcs, weight, part_sums, basis.frequencies[columns])
    matrix = sparse.csr_array((weight, arcs.origin, arcs.starts), (len(sums),) * 2)
    members = 1 + matrix.sum(axis=1)[:, None]
    return sums, strength + matrix @ strength, strength + matrix.power(2) @ strength, members


def _expand(part: Observations, shifts: np.ndarray, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    return expand_shifted(part, shifts, basis), shell_means(part.transfer**2, part.shell)


def graph_averages(
    observed: Observations,
    shifts: np.ndarray,
    graph: Graph,
    weight: np.ndarray,
    radius_fraction: float,
) -> Observations:
    """The averages as centred observations, each with the transfer of a single particle.

    Averages are far cleaner than that says, but they are also blurred, and share their noise.
    `shifts` and `radius_fraction` are fractions of the box, and `weight` has shape (edges,).
    """
    basis = fourier_bessel(min(0.5, round(_START_DISC * radius_fraction, 2)), observed.shell)
    sums, strength, _, members = _sums(observed, shifts, graph, np.tile(weight, (2, 1)), basis)
    transfer = np.sqrt(strength / members + 1e-12)[:, point_shells(observed.shell)]
    return Observations(basis.evaluate(sums / members) / transfer, transfer, observed.shell)


def denoise(
    observed: Observations,
    shifts: np.ndarray,
    neighbours: Neighbours,
    radius_fraction: float,
    box: int,
    first_copy: np.ndarray,
    progress: Progress = silent,
) -> np.ndarray:
    """(count, box, box) averages, each in its own particle's position and angle.

    Within each angular frequency, every principal component is damped by its share of noise.
    A repeat gets the average of its (count,) `first_copy`.
    """
    basis, (graph, weight, shown) = denoising_basis(radius_fraction, observed.shell), neighbours
    progress("Averaging neighbours", 0.1)
    values, strength, variance, members = _sums(observed, shifts, graph, weight, basis)
    progress("Averaging neighbours", 0.7)
    shells = np.clip(np.rint(basis.shells).astype(int), 1, basis.shell)
    # The floor keeps a zero of the CTF that all neighbours share from being divided by.
    relative = strength / members
    strength += (_TRANSFER_FLOOR * relative.mean(axis=0)).astype(np.float32) * (
        strength / (relative + 1e-30)
    )
    noise = variance / strength**2
    # Lone particles would pass their noise off as the signal's components.
    served = members[:, 0] * (shown >= shown.max())
    served = np.flatnonzero(served >= min(_FEWEST_MEMBERS, np.quantile(served, 0.9)))
    typical = np.median(noise[served], axis=0)
    noisiness = np.mean(noise / typical, axis=1, keepdims=True)
    gain = 1 / (strength * np.sqrt(typical))
    for rows in blocks(len(values), 2000):
        values[rows] *= gain[rows][:, shells]

    own = noisiness[served, 0]
    well_averaged = served[own <= np.quantile(own, _WELL_AVERAGED)][:_SAMPLE]
    variances, axes = principal_axes(values, basis.frequencies, well_averaged)
    power = np.maximum(variances - _NOISE_MARGIN * noisiness[well_averaged].mean(), 0).astype(
        np.float32
    )
    images = np.empty((len(values), box, box), np.float32)
    damping = Damping(basis, axes, power, np.sqrt(typical)[shells])

    def fill(rows: slice) -> None:
        own = np.maximum(first_copy[rows], 0)
        faded = values[own] * (shown[own] * (first_copy[rows] >= 0))[:, None].astype(np.float32)
        images[rows] = damped_images(faded, noisiness[own], shifts[rows], damping, box)

    list(map_threads(fill, zip(blocks(len(values), 500))))
    return images


@movable("spectra")
def damped_images(
    values: np.ndarray, noisiness: np.ndarray, shifts: np.ndarray, damping: Damping, box: int
) -> np.ndarray:
    """(n, box, box) images of (n, components) averages with (n, 1) noise, their `shifts` undone."""
    basis, axes, power, gain = damping
    damped = np.empty_like(values)
    for group, vectors in zip(frequency_groups(basis.frequencies), axes, strict=True):
        kept = power[group] / (power[group] + noisiness)
        damped[:, group] = (values[:, group] @ vectors * kept) @ vectors.T
    spectra = basis.evaluate(damped * gain)
    spectra = shifted(spectra, np.ones_like(spectra[:1].real), -shifts, basis.shell)
    return to_images(spectra, basis.shell, box)
