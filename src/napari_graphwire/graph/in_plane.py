"""In-plane alignment of steerable signals: all pairs coarsely, chosen pairs finely.

A signal is a row of complex coefficients with angular frequencies k. The match of `second` to
`first` at an angle is the real part of sum(conj(first) * second * exp(-i k angle)), with
`second` conjugated if it is mirrored.
"""

from functools import cache
from typing import Any

import numpy as np

from napari_graphwire.compute.devices import movable
from napari_graphwire.compute.kernels import inlined, kernel
from napari_graphwire.compute.lanes import (
    WIDTH,
    absolute,
    add,
    add_product,
    add_scaled,
    aligned_empty,
    larger,
    load,
    repeat,
    store,
    subtract,
)
from napari_graphwire.images.steerable import frequency_groups


@cache
def angle_table(top_frequency: int, count: int) -> np.ndarray:
    """(angles, frequencies, 2) cosines and sines."""
    phase = np.outer(np.arange(count) * 2 * np.pi / count, np.arange(top_frequency + 1))
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).astype(np.float32)


def angle_count(top_frequency: int) -> int:
    """Two and a half samples for each cycle of the highest frequency, as a multiple of 8."""
    return max(16, -(-5 * top_frequency // 16) * 8)


def fine_angle_count(top_frequency: int) -> int:
    return max(32, -(-4 * top_frequency // 16) * 16)


@movable("in_plane")
def match_all(first: np.ndarray, second: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """(2, first, second) float32 best matches over a grid of angles; index 1 is mirrored."""
    top = int(frequencies[-1]) | 3  # the kernel takes four frequencies at a time
    count = angle_count(int(frequencies[-1]))
    padded = np.zeros((-(-len(second) // WIDTH) * WIDTH, 2 * len(frequencies)), np.float32)
    padded[: len(second)] = np.ascontiguousarray(second, np.complex64).view(np.float32)
    columns = aligned_empty(padded.size).reshape(-1, padded.shape[1], WIDTH)
    columns[:] = padded.reshape(-1, WIDTH, padded.shape[1]).transpose(0, 2, 1)
    best = np.empty((2, len(first), len(padded)), np.float32)
    _best_turns(
        np.ascontiguousarray(first, np.complex64).view(np.float32),
        columns,
        np.searchsorted(frequencies, np.arange(top + 2)).astype(np.uint32),
        angle_table(top, count)[: count // 8 + 1].reshape(count // 8 + 1, -1, 8),
        aligned_empty((top + 1) * 4 * WIDTH),
        best,
    )
    return best[..., : len(second)]


@kernel
def _best_turns(
    first: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    table: np.ndarray,
    terms: np.ndarray,
    best: np.ndarray,
) -> None:
    """Match rows against (blocks, 2 * components, WIDTH) `columns`, a block at a time.

    `table` covers an eighth of the circle. In the other eighths, cosines and sines only change
    their sign or trade places, so one pass gives the best of eight angles.
    """
    rows, width, zero = len(first), len(columns) * WIDTH, repeat(0)
    for block in range(len(columns)):
        column = columns[block]
        for i in range(rows):
            for k in range(len(starts) - 1):
                rr = ii = ri = ir = zero
                for c in range(starts[k], starts[k + 1]):
                    a_real = repeat(first[i, np.uint32(2 * c)])
                    a_imag = repeat(first[i, np.uint32(2 * c + 1)])
                    b_real, b_imag = load(column, 2 * c * WIDTH), load(column, (2 * c + 1) * WIDTH)
                    rr, ii = add_product(rr, a_real, b_real), add_product(ii, a_imag, b_imag)
                    ri, ir = add_product(ri, a_real, b_imag), add_product(ir, a_imag, b_real)
                # The cosine and the sine term, plain and then mirrored.
                store(terms, 4 * k * WIDTH, add(rr, ii))
                store(terms, (4 * k + 1) * WIDTH, subtract(ri, ir))
                store(terms, (4 * k + 2) * WIDTH, subtract(rr, ii))
                store(terms, (4 * k + 3) * WIDTH, add(ri, ir))
            for hand in range(2):
                store(best, (hand * rows + i) * width + block * WIDTH, _peak(terms, hand, table))


@inlined
def _peak(terms: np.ndarray, hand: int, table: np.ndarray) -> Any:
    """The best match over all angles, plain or mirrored.

    Even and odd frequencies are taken apart because four sums fit the registers of AVX2.
    """
    peak = repeat(-np.inf)
    for t in range(len(table)):
        cos_0 = sin_0 = cos_2 = sin_2 = repeat(0)
        for four in range(table.shape[1]):
            at = (16 * four + 2 * hand) * WIDTH
            cos_0 = add_scaled(cos_0, load(terms, at), table[t, four, 0])
            sin_0 = add_scaled(sin_0, load(terms, at + WIDTH), table[t, four, 1])
            cos_2 = add_scaled(cos_2, load(terms, at + 8 * WIDTH), table[t, four, 4])
            sin_2 = add_scaled(sin_2, load(terms, at + 9 * WIDTH), table[t, four, 5])
        odd_cos = odd_sin = later_cos = later_sin = repeat(0)  # later by a quarter turn
        for four in range(table.shape[1]):
            at = (16 * four + 4 + 2 * hand) * WIDTH
            a, b, cos, sin = (
                load(terms, at),
                load(terms, at + WIDTH),
                table[t, four, 2],
                table[t, four, 3],
            )
            odd_cos, odd_sin = add_scaled(odd_cos, a, cos), add_scaled(odd_sin, b, sin)
            later_cos, later_sin = add_scaled(later_cos, b, cos), add_scaled(later_sin, a, -sin)
            at += 8 * WIDTH
            a, b, cos, sin = (
                load(terms, at),
                load(terms, at + WIDTH),
                table[t, four, 6],
                table[t, four, 7],
            )
            odd_cos, odd_sin = add_scaled(odd_cos, a, cos), add_scaled(odd_sin, b, sin)
            later_cos, later_sin = add_scaled(later_cos, b, -cos), add_scaled(later_sin, a, sin)
        near = _best_of_four(add(cos_0, cos_2), add(sin_0, sin_2), odd_cos, odd_sin)
        later = _best_of_four(subtract(cos_0, cos_2), subtract(sin_0, sin_2), later_cos, later_sin)
        peak = larger(peak, larger(near, later))
    return peak


@inlined
def _best_of_four(even_cos: Any, even_sin: Any, odd_cos: Any, odd_sin: Any) -> Any:
    return larger(
        add(add(even_cos, even_sin), absolute(add(odd_cos, odd_sin))),
        add(subtract(even_cos, even_sin), absolute(subtract(odd_cos, odd_sin))),
    )


@movable("in_plane")
def match_powers(first: np.ndarray, second: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """`match_all`, but the sum over frequencies of the squared modulus of the match."""
    powers = np.zeros((2, len(first), len(second)), np.float32)
    for group in frequency_groups(frequencies):
        a, b = first[:, group], second[:, group]
        left = np.ascontiguousarray(np.concatenate([a, a.conj(), 1j * a, 1j * a.conj()]))
        terms = left.view(np.float32) @ np.ascontiguousarray(b).view(np.float32).T
        for half in np.square(terms, out=terms).reshape(2, *powers.shape):
            powers += half
    return powers


@movable("in_plane")
def match_pairs(
    first: np.ndarray,
    second: np.ndarray,
    frequencies: np.ndarray,
    partners: np.ndarray,
    mirrored: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The best match and its angle in radians, for each row of `first` and its partners.

    `partners` and `mirrored` have shape (first, any), and so have both results.
    """
    top = int(frequencies[-1])
    table = angle_table(top, fine_angle_count(top)).transpose(1, 2, 0)
    match, angle = np.empty((2, *partners.shape), np.float32)
    _match_pairs(
        np.ascontiguousarray(first, np.complex64),
        np.ascontiguousarray(second, np.complex64),
        np.searchsorted(frequencies, np.arange(top + 2)).astype(np.uint32),
        np.ascontiguousarray(partners, np.int32),
        np.ascontiguousarray(mirrored, np.bool_),
        np.ascontiguousarray(table),
        (aligned_empty(table.shape[2]), aligned_empty(2 * top + 2), match, angle),
    )
    return match, angle


@kernel
def _match_pairs(
    first: np.ndarray,
    second: np.ndarray,
    starts: np.ndarray,
    partners: np.ndarray,
    mirrored: np.ndarray,
    table: np.ndarray,
    outputs: tuple,
) -> None:
    curve, terms, match, angle = outputs
    count = table.shape[2]
    step = 2 * np.pi / count
    for i in range(partners.shape[0]):
        for slot in range(partners.shape[1]):
            j = partners[i, slot]
            sign = np.float32(-1 if mirrored[i, slot] else 1)
            for k in range(len(starts) - 1):
                cos = sin = np.float32(0)
                for c in range(starts[k], starts[k + 1]):
                    a, b = first[i, c], second[j, c]
                    cos += a.real * b.real + sign * a.imag * b.imag
                    sin += sign * a.real * b.imag - a.imag * b.real
                terms[2 * k], terms[2 * k + 1] = cos, sin
            for t in range(0, count, WIDTH):
                even = odd = repeat(0)
                for k in range(len(starts) - 1):
                    even = add_scaled(even, load(table, 2 * k * count + t), terms[2 * k])
                    odd = add_scaled(odd, load(table, (2 * k + 1) * count + t), terms[2 * k + 1])
                store(curve, t, add(even, odd))
            peak, top = 0, curve[0]
            for t in range(1, count):
                peak, top = t if curve[t] > top else peak, max(top, curve[t])
            before, after = curve[peak - 1], curve[(peak + 1) % count]
            bend = max(2 * curve[peak] - before - after, 1e-20)
            offset = 0.5 * (after - before) / bend
            match[i, slot] = curve[peak] + 0.25 * (after - before) * offset
            angle[i, slot] = ((peak + offset) * step + np.pi) % (2 * np.pi) - np.pi
