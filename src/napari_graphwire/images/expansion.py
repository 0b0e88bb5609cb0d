"""The kernel that moves packed spectra and expands them in a steerable basis.

A function's real part is even in ky and its imaginary part odd. So it needs only the sum or the
difference of each point and its mirror image, which halves the products. Each lane is a particle.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_graphwire.compute.kernels import inner, kernel
from napari_graphwire.compute.lanes import (
    WIDTH,
    add,
    add_scaled,
    aligned_empty,
    load,
    repeat,
    store,
    subtract,
)
from napari_graphwire.images.fourier import axis_indices, axis_phases, half_disc, shift_phases

_AT_ONCE = 6  # so many sums fit the registers of AVX2


class Folded(NamedTuple):
    """A basis as the kernel takes it.

    Attributes:
        parts: (2 * components, pairs) each function's real and imaginary part on the upper points.
        groups: (n, 1 + `_AT_ONCE`) which of the four folded spectra some `parts` need, and those.
    """

    parts: np.ndarray
    groups: np.ndarray
    shell: int


@cache
def mirror_pairs(shell: int) -> tuple[np.ndarray, np.ndarray]:
    """The points with ky >= 0, and the mirror images of the first of those; the rest have none."""
    kx, ky = half_disc(shell).T
    order = np.lexsort((np.abs(ky), kx))
    upper, lower = (order[((kx > 0) & side)[order]] for side in (ky > 0, ky < 0))
    upper = np.concatenate([upper, np.flatnonzero((kx == 0) | (ky == 0))])
    return upper.astype(np.uint32), lower.astype(np.uint32)


def folded_basis(matrix: np.ndarray, frequencies: np.ndarray, shell: int) -> Folded:
    """From the fields of a `Basis`."""
    parts = matrix.take(mirror_pairs(shell)[0], axis=2).astype(np.float32, copy=False)
    kinds, groups = np.add.outer(2 * (frequencies % 2), [0, 1]).ravel(), []
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        rows = np.resize(rows, (-(-len(rows) // _AT_ONCE), _AT_ONCE))
        groups.append(np.column_stack([np.full(len(rows), kind), rows]))
    return Folded(parts.reshape(len(kinds), -1), np.concatenate(groups), shell)


def coefficients_of(
    spectra: np.ndarray, gain: np.ndarray, shifts: np.ndarray, offsets: np.ndarray, basis: Folded
) -> np.ndarray:
    """(n * offsets, components) of (n, points) spectra, moved by (n, 2) shifts plus each offset.

    They are first multiplied by a `gain` of one row or n.
    """
    upper, lower = mirror_pairs(basis.shell)
    phases = shift_phases(offsets, basis.shell)
    moves = np.zeros((len(offsets), len(upper), 2), np.complex64)
    moves[..., 0], moves[:, : len(lower), 1] = phases[:, upper], phases[:, lower]
    own, folded = aligned_empty(8 * len(upper) * WIDTH).reshape(2, -1)
    own[:] = 0
    found = np.empty((len(shifts), len(offsets), len(basis.parts)), np.float32)
    _expand(
        (np.ascontiguousarray(spectra, np.complex64), np.ascontiguousarray(gain, np.float32)),
        (axis_phases(shifts, basis.shell), axis_indices(basis.shell), upper, lower),
        moves.view(np.float32),
        basis.parts,
        basis.groups,
        (own, folded, aligned_empty(len(basis.parts) * WIDTH)),
        found,
    )
    return found.reshape(-1, len(basis.parts)).view(np.complex64)


@kernel
def _expand(
    particles: tuple,
    points: tuple,
    moves: np.ndarray,
    parts: np.ndarray,
    groups: np.ndarray,
    scratch: tuple,
    found: np.ndarray,
) -> None:
    (spectra, gain), (axes, at, upper, lower), (own, folded, sums) = particles, points, scratch
    for first in range(0, len(found), WIDTH):
        lanes = min(WIDTH, len(found) - first)
        for row in range(first, first + lanes):
            weighed, ramps = gain[row % len(gain)], axes[row]
            _into_lane(spectra[row], weighed, ramps, at, upper, lower, own[row - first :])
        for offset in range(len(moves)):
            _fold(own, moves[offset], folded)
            for group in range(len(groups)):
                _six_sums(folded, parts, groups[group], sums)
            for lane in range(lanes):
                out, source = found[first + lane, offset], sums[lane:]
                for part in range(len(out)):
                    out[part] = source[np.uint64(part * WIDTH)]


@inner
def _into_lane(
    spectrum: np.ndarray,
    gain: np.ndarray,
    axes: np.ndarray,
    at: np.ndarray,
    upper: np.ndarray,
    lower: np.ndarray,
    lane: np.ndarray,
) -> None:
    """For each pair: the two parts of the shifted upper point, and those of the lower one."""
    for pair in range(len(upper)):
        point, place = upper[pair], np.uint32(4 * WIDTH * pair)
        along_x, along_y = axes[0, at[0, point]], axes[1, at[1, point]]
        above = spectrum[point] * along_y * along_x
        lane[place], lane[place + WIDTH] = gain[point] * above.real, gain[point] * above.imag
        if pair < len(lower):
            point, place = lower[pair], np.uint32(place + 2 * WIDTH)
            below = spectrum[point] * along_y.conjugate() * along_x
            lane[place], lane[place + WIDTH] = gain[point] * below.real, gain[point] * below.imag


@inner
def _fold(own: np.ndarray, move: np.ndarray, folded: np.ndarray) -> None:
    """The four folded spectra: sums and differences of the real parts, then of the imaginary."""
    size, zero = len(move) * WIDTH, repeat(0)
    for pair in range(len(move)):
        at, to = 4 * WIDTH * pair, WIDTH * pair
        x, y, cos, sin = load(own, at), load(own, at + WIDTH), move[pair, 0], move[pair, 1]
        high_x = add_scaled(add_scaled(zero, x, cos), y, -sin)
        high_y = add_scaled(add_scaled(zero, y, cos), x, sin)
        x, y = load(own, at + 2 * WIDTH), load(own, at + 3 * WIDTH)
        low_x = add_scaled(add_scaled(zero, x, move[pair, 2]), y, -move[pair, 3])
        low_y = add_scaled(add_scaled(zero, y, move[pair, 2]), x, move[pair, 3])
        store(folded, to, add(high_x, low_x))
        store(folded, to + size, subtract(high_x, low_x))
        store(folded, to + 2 * size, add(high_y, low_y))
        store(folded, to + 3 * size, subtract(high_y, low_y))


@inner
def _six_sums(folded: np.ndarray, parts: np.ndarray, group: np.ndarray, sums: np.ndarray) -> None:
    pairs = parts.shape[1]
    start, i, j, k = group[0] * pairs * WIDTH, group[1], group[2], group[3]
    u, v, w = group[4], group[5], group[6]
    a = b = c = d = e = f = repeat(0)
    for pair in range(pairs):
        value = load(folded, start + pair * WIDTH)
        a, b = add_scaled(a, value, parts[i, pair]), add_scaled(b, value, parts[j, pair])
        c, d = add_scaled(c, value, parts[k, pair]), add_scaled(d, value, parts[u, pair])
        e, f = add_scaled(e, value, parts[v, pair]), add_scaled(f, value, parts[w, pair])
    store(sums, i * WIDTH, a)
    store(sums, j * WIDTH, b)
    store(sums, k * WIDTH, c)
    store(sums, u * WIDTH, d)
    store(sums, v * WIDTH, e)
    store(sums, w * WIDTH, f)
