"""In-plane alignment of steerable signals."""

import math

import numpy as np
import torch
from torch import Tensor

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.core.progress import Progress, silent
from napari_graphwire.gpu.tensors import download, resident, upload
from napari_graphwire.graph.in_plane import angle_count, angle_table, fine_angle_count
from napari_graphwire.graph.neighbors import MESSAGE, Matching

_PAIRS_AT_ONCE = 2**18
_STRIP = 1024


def _by_frequency(signals: Tensor, frequencies: np.ndarray) -> Tensor:
    """(frequencies, rows, depth) complex, zero-padded in depth."""
    place = np.arange(len(frequencies)) - np.searchsorted(frequencies, frequencies)
    padded = signals.new_zeros(int(frequencies[-1]) + 1, len(signals), int(place.max()) + 1)
    padded[upload(frequencies), :, upload(place)] = signals.T
    return padded


def matches_of(first: Tensor, second: Tensor, frequencies: np.ndarray, power: bool) -> Tensor:
    top = int(frequencies[-1])
    table = resident(angle_table(top, angle_count(top))).flatten(1)
    a, b = (_by_frequency(signals, frequencies) for signals in (first, second))
    right = torch.view_as_real(b).flatten(2).transpose(1, 2)
    best = table.new_empty(2, len(first), len(second))
    for rows in blocks(len(first), max(1, _PAIRS_AT_ONCE // len(second))):
        own = a[:, rows]
        # Rows that give the cosine and the sine term of each frequency, plain and mirrored.
        left = torch.cat([own, own.conj(), 1j * own, -1j * own.conj()], dim=1)
        terms = (torch.view_as_real(left).flatten(2) @ right).view(2 * top + 2, -1)
        found = terms.square().sum(0) if power else (table @ terms).amax(0)
        best[:, rows] = found.view(2, -1, len(second))
    return best


def match_all(first: np.ndarray, second: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return download(matches_of(upload(first), upload(second), frequencies, power=False))


def best_offsets(
    particles: np.ndarray, views: np.ndarray, frequencies: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cross = matches_of(upload(particles), resident(views), frequencies, power=False)
    found = (cross.unflatten(1, penalty.shape) - upload(penalty)[..., None] / 2).max(dim=2)
    best, which = (download(values.transpose(0, 1).flatten(1)) for values in found)
    return best, which


def match_powers(first: np.ndarray, second: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    return download(matches_of(upload(first), upload(second), frequencies, power=True))


def best_among(
    rows: np.ndarray, columns: np.ndarray, matching: Matching, kept: int
) -> tuple[np.ndarray, np.ndarray]:
    signals, offset = resident(matching.signals), resident(matching.offset)
    i, j = upload(rows), upload(columns)
    matches = matches_of(signals[i], signals[j], matching.frequencies, matching.power)
    match, mirrored = matches.max(0)
    affinity = (match - (offset[i, None] + offset[j])).masked_fill(i[:, None] == j, -math.inf)
    value, column = affinity.topk(kept, sorted=False)
    return download(value), download(2 * j[column] + mirrored.gather(1, column)).astype(np.int32)


def best_of_all(
    matching: Matching, kept: int, progress: Progress = silent
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair is matched from both of its ends, so that only the best leave the device."""
    nodes, found = np.arange(len(matching.signals)), []
    for rows in blocks(len(nodes), _STRIP):
        found.append(best_among(nodes[rows], nodes, matching, kept))
        progress(MESSAGE, rows.stop / len(nodes))
    value, code = map(np.concatenate, zip(*found, strict=True))
    return value, code


def match_pairs(
    first: np.ndarray,
    second: np.ndarray,
    frequencies: np.ndarray,
    partners: np.ndarray,
    mirrored: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    others = resident(second)[upload(partners)]
    count = fine_angle_count(int(frequencies[-1]))
    table = resident(angle_table(int(frequencies[-1]), count))[:, upload(frequencies)].flatten(1)
    others = torch.where(upload(mirrored.astype(bool))[..., None], others.conj(), others)
    curve = torch.view_as_real(upload(first).conj()[:, None] * others).flatten(2) @ table.T
    top, peak = curve.max(dim=2)
    before, after = (curve.gather(2, (peak[..., None] + s) % count)[..., 0] for s in (-1, 1))
    offset = 0.5 * (after - before) / (2 * top - before - after).clamp(min=1e-20)
    angle = ((peak + offset) * (2 * math.pi / count) + math.pi) % (2 * math.pi) - math.pi
    return download(top + 0.25 * (after - before) * offset), download(angle)
