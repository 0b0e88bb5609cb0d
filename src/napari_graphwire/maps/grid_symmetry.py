"""Rotations that take the Fourier grid onto itself, and so need no slices of their own."""

from collections.abc import Callable

import numpy as np

from napari_graphwire.core.symmetry import mate_traces

GridTurn = Callable[[np.ndarray, int], np.ndarray]
"""Takes one part of a half grid, and -1 if that is the imaginary part. Gives its turned copies."""


def _about_diagonal(half: np.ndarray, sign: int) -> np.ndarray:
    """The grid has twofold axes along x, y and z by now, so one octant holds all of it."""
    octant = half[len(half) // 2 :, len(half) // 2 :]
    turned = octant.transpose(1, 2, 0) + octant.transpose(2, 0, 1)
    turned = np.concatenate([sign * turned[:0:-1], turned])
    return np.concatenate([sign * turned[:, :0:-1], turned], axis=1)


def _quarter_turn(half: np.ndarray, _: int) -> np.ndarray:
    """The grid has a twofold axis along z by now."""
    middle = len(half) // 2
    return np.concatenate([half[:, middle:, :0:-1], half[:, middle::-1]], axis=2).swapaxes(1, 2)


# In this order each rotation adds whole cosets.
_GRID_TURNS: list[tuple[list, GridTurn]] = [
    ([[-1, 0, 0], [0, -1, 0], [0, 0, 1]], lambda half, sign: sign * half[::-1]),
    ([[1, 0, 0], [0, -1, 0], [0, 0, -1]], lambda half, _: half[::-1, ::-1]),
    ([[0, 1, 0], [0, 0, 1], [1, 0, 0]], _about_diagonal),
    ([[0, -1, 0], [1, 0, 0], [0, 0, 1]], _quarter_turn),
]


def split_group(group: np.ndarray) -> tuple[np.ndarray, list[GridTurn]]:
    """The rotations whose slices must be inserted, and the turns of the grid that give the rest."""
    inside, turns = np.eye(3)[None], []
    for matrix, turn in _GRID_TURNS:
        if _is_among(rotation := np.array(matrix, float), group):
            inside = np.concatenate([inside, inside @ rotation, inside @ rotation @ rotation])
            turns.append(turn)
    traces = (group[:, None] @ inside).reshape(-1, 9) @ group.reshape(-1, 9).T
    cosets = (traces > 3 - 1e-4).reshape(len(group), -1, len(group)).any(axis=1)
    return group[np.unique(cosets.argmax(axis=0))], turns


def _is_among(rotation: np.ndarray, group: np.ndarray) -> bool:
    return bool(mate_traces(rotation[None], np.eye(3)[None], group).max() > 3 - 1e-4)


def with_turned_copies(sums: np.ndarray, turns: list[GridTurn]) -> np.ndarray:
    """Completed sums of `insert_slices`, to which their copies under `turns` are added in place."""
    for part, sign in enumerate((1, -1, 1) if turns else ()):
        half = sums[..., part]
        for turn in turns:
            half = half + turn(half, sign)
        sums[..., part] = half
    return sums
