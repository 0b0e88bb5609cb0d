"""The other ways in which programs lay a point group on x, y and z."""

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.geometry import arccos_deg
from napari_graphwire.core.symmetry import mate_traces, symmetry_group

# Rows are the axes of RELION's T, in a frame with the 2-folds on x, y and z.
TETRAHEDRAL_AXES = np.array([[-1, 1, 0], [-1, -1, 2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
_TO_FIVE_FOLD = np.degrees(np.arctan(2 / (1 + np.sqrt(5))))
_SAME_DEG = 6.0


def _turn(axes: str, *degrees: float) -> np.ndarray:
    return Rotation.from_euler(axes, degrees[0] if len(axes) == 1 else degrees, True).as_matrix()


def other_axes(symmetry: str) -> list[np.ndarray]:
    """(3, 3) turns. `poses @ turn` are on RELION's axes, if `poses` were on those others."""
    fold = int(symmetry[1:]) if symmetry[0] in "CD" else 0
    frames = [_turn("z", 90), _turn("x", 90), _turn("y", 90)]
    if symmetry[0] == "D":
        frames.append(_turn("z", 90 / fold))
    if symmetry == "T":
        frames = [TETRAHEDRAL_AXES.T, *(_turn("z", degrees) for degrees in (90, 180, -90))]
    if symmetry == "O":
        frames = [_turn("z", 45), *(_turn("z", 90 * k) @ TETRAHEDRAL_AXES for k in range(4))]
    if symmetry[0] == "I":
        # From each setting to I2, and from there to the stated one.
        to_i2 = [np.eye(3), _turn("z", 90)]
        to_i2 += [_turn("z", 90 * k) @ _turn("y", -_TO_FIVE_FOLD) for k in range(4)]
        stated = next(frame for frame in to_i2 if _is_same(frame, "I", symmetry))
        frames = [frame @ stated.T for frame in to_i2]
    distinct: list[np.ndarray] = [np.eye(3)]
    for frame in frames:
        if not any(_is_same(known.T @ frame, symmetry, symmetry) for known in distinct):
            distinct.append(frame)
    return distinct[1:]


def axes_text(symmetry: str, turn: np.ndarray) -> str:
    """Where the group lay before that turn."""
    if symmetry[0] == "I":
        for name in ("I1", "I2", "I3", "I4"):
            if _is_same(turn, symmetry, name):
                return f"the axes of {name}"
    if symmetry == "T" and _is_same(TETRAHEDRAL_AXES @ turn, "T", "T"):
        return "its 2-fold axes on x, y and z, as cisTEM's T2 has"
    if symmetry[0] == "D" and _is_same(_turn("z", -90) @ turn, symmetry, symmetry):
        return "a 2-fold axis on y, as cryoSPARC has"
    main, second = (", ".join(f"{x + 0:.2f}" for x in turn[:, k].round(2)) for k in (2, 0))
    return f"RELION's z axis along ({main}) and its x axis along ({second})"


def _is_same(turn: np.ndarray, ours: str, theirs: str) -> bool:
    """Whether poses under the group `theirs` are under `ours` once they are turned."""
    moved, group = turn.T @ symmetry_group(theirs) @ turn, symmetry_group(ours)
    traces = mate_traces(moved, np.broadcast_to(np.eye(3), moved.shape), group).max(axis=1)
    return bool(arccos_deg((traces - 1) / 2).max() < _SAME_DEG)


def group_of_turns(degrees: np.ndarray, order: int) -> str | None:
    """The smallest group of at least that order whose rotations have these (n,) angles."""
    for size in range(order, 2 * order + 1):
        names = [f"C{size}"] * (size <= 60) + [f"D{size // 2}"] * (
            size % 2 == 0 and 2 < size <= 120
        )
        for name in names + [k for k in "TOI" if len(symmetry_group(k)) == size]:
            own = arccos_deg((np.trace(symmetry_group(name)[1:], axis1=1, axis2=2) - 1) / 2)
            is_near = np.abs(degrees[:, None] - own) < _SAME_DEG
            if is_near.any(axis=1).mean() > 0.8 and is_near.any(axis=0).all():
                return name
    return None
