"""Rotations that take the Fourier grid onto itself, and so need no slices of their own."""

from collections.abc import Callable

import numpy as np

from napari_graphwire.core.symmetry import mate_traces

GridTurn = Callable[[np.ndarray], np.ndarray]
# Each rotation with the sum of a grid's copies under it. In this order each adds whole cosets.
_GRID_TURNS: list[tuple[list, GridTurn]] = [
    ([[-1, 0, 0], [0, -1, 0], [0, 0, 1]], lambda grid: grid[:, ::-1, ::-1]),
    ([[1, 0, 0], [0, -1, 0], [0, 0, -1]], lambda grid: grid[::-1, ::-1]),
    ([[0, 1, 0], [0, 0, 1], [1, 0, 0]], lambda g: g.transpose(1, 2, 0) + g.transpose(2, 0, 1)),
    ([[0, -1, 0], [1, 0, 0], [0, 0, 1]], lambda grid: np.rot90(grid, axes=(1, 2))),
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
        grid = np.concatenate([sign * half[::-1, ::-1, :0:-1], half], axis=2)
        for turn in turns:
            grid = grid + turn(grid)
        half[:] = grid[..., len(grid) // 2 :]
    return sums
