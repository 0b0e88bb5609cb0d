"""In-plane alignment of steerable signals: all pairs coarsely, chosen pairs finely.

A signal is a row of complex coefficients with angular frequencies k. The match of `second` to
`first` at an angle is the real part of sum(conj(first) * second * exp(-i k angle)), with
`second` conjugated if it is mirrored.
"""

from typing import Any

import numpy as np
import torch

from napari_graphwire.compute.kernels import inlined, kernel
from napari_graphwire.compute.lanes import (
    WIDTH,
    absolute,
    add,
    add_product,
    larger,
    load,
    repeat,
    store,
    subtract,
)

# A tile's intermediate arrays stay within a core's cache.
_CPU_TILE = (16, 128)
_GPU_TILE = (256, 2048)


def _angle_table(top_frequency: int, count: int) -> np.ndarray:
    """(angles, frequencies, 2) cosines and sines."""
    phase = np.outer(np.arange(count) * 2 * np.pi / count, np.arange(top_frequency + 1))
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).astype(np.float32)


def _by_frequency(signals: np.ndarray, frequencies: np.ndarray, multiple: int) -> torch.Tensor:
    """(frequencies, rows, depth) complex, zero-padded in depth and to a multiple of rows."""
    place = np.arange(len(frequencies)) - np.searchsorted(frequencies, frequencies)
    rows = -(-len(signals) // multiple) * multiple
    padded = np.zeros((frequencies[-1] + 1, rows, place.max() + 1), np.complex64)
    padded[frequencies, : len(signals), place] = signals.T
    return torch.from_numpy(padded)


def match_all(
    first: np.ndarray,
    second: np.ndarray,
    frequencies: np.ndarray,
    device: str = "cpu",
    power: bool = False,
) -> np.ndarray:
    """(2, first, second) float32 best matches over a grid of angles; index 1 is mirrored.

    With `power`, the sum over frequencies of the squared modulus of the match instead.
    """
    if device == "cpu" and not power:
        return _match_all_compiled(first, second, frequencies)
    return _match_all_torch(first, second, frequencies, device, power)


def _angle_count(top_frequency: int) -> int:
    """Two and a half samples for each cycle of the highest frequency, as a multiple of 8."""
    return max(16, -(-5 * top_frequency // 16) * 8)


def _match_all_compiled(
    first: np.ndarray, second: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    top = int(frequencies[-1]) | 1  # the kernel takes an even and an odd frequency at a time
    count = _angle_count(int(frequencies[-1]))
    padded = np.zeros((-(-len(second) // WIDTH) * WIDTH, 2 * len(frequencies)), np.float32)
    padded[: len(second)] = np.ascontiguousarray(second, np.complex64).view(np.float32)
    best = _best_turns(
        np.ascontiguousarray(first, np.complex64).view(np.float32),
        np.ascontiguousarray(padded.reshape(-1, WIDTH, padded.shape[1]).transpose(0, 2, 1)),
        np.searchsorted(frequencies, np.arange(top + 2)).astype(np.uint32),
        _angle_table(top, count)[: count // 4 + 1].reshape(count // 4 + 1, -1),
    )
    return best[..., : len(second)]


@kernel
def _best_turns(
    first: np.ndarray, columns: np.ndarray, starts: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """Match rows against (blocks, 2 * components, WIDTH) `columns`, a block at a time.

    `table` covers a quarter of the circle. Sines and odd frequencies only change their sign in
    the other three quarters, so one pass gives the best of four angles.
    """
    rows, width, zero = len(first), len(columns) * WIDTH, repeat(0)
    best = np.empty((2, rows, width), np.float32)
    terms = np.empty((len(starts) - 1) * 4 * WIDTH, np.float32)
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
            plain = mirrored = repeat(-np.inf)
            for t in range(len(table)):
                even = odd = (zero, zero, zero, zero)
                for pair in range(len(starts) // 2):
                    at = 8 * pair * WIDTH
                    cos, sin = table[t, np.uint32(4 * pair)], table[t, np.uint32(4 * pair + 1)]
                    even = _turned(even, terms, at, cos, sin)
                    cos, sin = table[t, np.uint32(4 * pair + 2)], table[t, np.uint32(4 * pair + 3)]
                    odd = _turned(odd, terms, at + 4 * WIDTH, cos, sin)
                plain = larger(plain, _best_of_four(even[0], even[1], odd[0], odd[1]))
                mirrored = larger(mirrored, _best_of_four(even[2], even[3], odd[2], odd[3]))
            store(best, i * width + block * WIDTH, plain)
            store(best, (rows + i) * width + block * WIDTH, mirrored)
    return best


@inlined
def _turned(sums: tuple, terms: np.ndarray, at: int, cos: float, sin: float) -> tuple:
    return (
        add_product(sums[0], load(terms, at), repeat(cos)),
        add_product(sums[1], load(terms, at + WIDTH), repeat(sin)),
        add_product(sums[2], load(terms, at + 2 * WIDTH), repeat(cos)),
        add_product(sums[3], load(terms, at + 3 * WIDTH), repeat(sin)),
    )


@inlined
def _best_of_four(even_cos: Any, even_sin: Any, odd_cos: Any, odd_sin: Any) -> Any:
    return larger(
        add(add(even_cos, even_sin), absolute(add(odd_cos, odd_sin))),
        add(subtract(even_cos, even_sin), absolute(subtract(odd_cos, odd_sin))),
    )


def _match_all_torch(
    first: np.ndarray, second: np.ndarray, frequencies: np.ndarray, device: str, power: bool
) -> np.ndarray:
    height, width = _CPU_TILE if device == "cpu" else _GPU_TILE
    top = int(frequencies[-1])
    angle_count = _angle_count(top)
    table = torch.from_numpy(_angle_table(top, angle_count)).flatten(1).to(device)
    a, b = _by_frequency(first, frequencies, height), _by_frequency(second, frequencies, width)
    # Rows that give the cosine and the sine term of each frequency, plain and mirrored.
    left = torch.stack([a, a.conj(), 1j * a, -1j * a.conj()], dim=1)
    left = torch.view_as_real(left).flatten(-2).to(device).unflatten(2, (-1, height))
    left = left.permute(2, 0, 1, 3, 4).flatten(2, 3).contiguous()
    right = torch.view_as_real(b).flatten(-2).to(device).unflatten(1, (-1, width))
    right = right.permute(1, 0, 3, 2).contiguous()
    best = torch.empty(len(left), len(right), 2 * height * width, device=device)
    terms = torch.empty(top + 1, 4 * height, width, device=device)
    flat = terms.view(2 * top + 2, -1)
    turned = torch.empty(angle_count, flat.shape[1], device=device)
    columns = right.unbind()
    for rows, results in zip(left, best, strict=True):
        for column, result in zip(columns, results.unbind(), strict=True):
            torch.bmm(rows, column, out=terms)
            if power:
                torch.sum(flat.square_(), 0, out=result)
            else:
                torch.amax(torch.mm(table, flat, out=turned), 0, out=result)
    tiles = best.unflatten(2, (2, height, width)).permute(2, 0, 3, 1, 4)
    whole = tiles.reshape(2, len(left) * height, len(right) * width)
    return whole[:, : len(first), : len(second)].cpu().numpy()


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
    table = _angle_table(top, max(32, -(-4 * top // 16) * 16)).transpose(1, 2, 0)
    return _match_pairs(
        np.ascontiguousarray(first, np.complex64),
        np.ascontiguousarray(second, np.complex64),
        np.searchsorted(frequencies, np.arange(top + 2)).astype(np.uint32),
        np.ascontiguousarray(partners, np.int32),
        np.ascontiguousarray(mirrored, np.bool_),
        np.ascontiguousarray(table),
    )


@kernel
def _match_pairs(
    first: np.ndarray,
    second: np.ndarray,
    starts: np.ndarray,
    partners: np.ndarray,
    mirrored: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    match = np.empty(partners.shape, np.float32)
    angle = np.empty(partners.shape, np.float32)
    count = table.shape[2]
    step = 2 * np.pi / count
    curve = np.empty(count, np.float32)
    for i in range(partners.shape[0]):
        for slot in range(partners.shape[1]):
            j = partners[i, slot]
            sign = np.float32(-1 if mirrored[i, slot] else 1)
            curve[:] = 0
            for k in range(len(starts) - 1):
                cos = sin = np.float32(0)
                for c in range(starts[k], starts[k + 1]):
                    a, b = first[i, c], second[j, c]
                    cos += a.real * b.real + sign * a.imag * b.imag
                    sin += sign * a.real * b.imag - a.imag * b.real
                for t in range(count):
                    curve[t] += cos * table[k, 0, t] + sin * table[k, 1, t]
            peak = 0
            for t in range(1, count):
                if curve[t] > curve[peak]:
                    peak = t
            before, after = curve[peak - 1], curve[(peak + 1) % count]
            bend = max(2 * curve[peak] - before - after, 1e-20)
            offset = 0.5 * (after - before) / bend
            match[i, slot] = curve[peak] + 0.25 * (after - before) * offset
            angle[i, slot] = ((peak + offset) * step + np.pi) % (2 * np.pi) - np.pi
    return match, angle
