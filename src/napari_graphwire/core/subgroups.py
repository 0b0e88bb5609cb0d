"""The largest subgroups of a point group, each on its own standard axes."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from napari_graphwire.core.symmetry import symmetry_group

_AXES_TRIED = 4  # of one fold; so many hold every kind of axis that a group has


class Subgroup(NamedTuple):
    """A subgroup, and how it lies in the larger group.

    Attributes:
        axes: (3, 3) whose rows are its standard axes, in the larger group's frame.
        cosets: (index, 3, 3) on those axes. `pose @ coset` are the poses that it tells apart.
    """

    name: str
    axes: np.ndarray
    cosets: np.ndarray


@cache
def maximal_subgroups(name: str) -> tuple[Subgroup, ...]:
    """Those that lie in no other, the largest first. Turned copies of one are given once."""
    group = symmetry_group(name)
    times = np.array([_places(member @ group, group) for member in group])
    inverse = times.argmin(axis=1)
    found, covered = [], list[set[int]]()
    for own, axes, members in sorted(_subgroups(name), key=lambda each: -len(each[2])):
        if not any(known.issuperset(members) for known in covered):
            covered += [set(times[times[g, members], inverse[g]]) for g in range(len(group))]
            firsts = np.unique(times[:, members].min(axis=1))
            found.append(Subgroup(own, axes, axes @ group[firsts] @ axes.T))
    return tuple(found)


def rotation_axes(group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (order - 1, 3) unit axis of each rotation but the identity, and that axis's fold."""
    axes = Rotation.from_matrix(np.array(group)).as_rotvec()[1:]
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes, 1 + np.isclose(np.abs(axes @ axes.T), 1).sum(axis=1)


def _subgroups(name: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each one's name, its axes, and the places of its rotations in the larger group."""
    group = symmetry_group(name)
    if len(group) == 1:
        return
    yield "C1", np.eye(3), np.zeros(1, int)
    axes, folds = rotation_axes(group)
    for fold in np.unique(folds).tolist():
        for z in axes[folds == fold][:_AXES_TRIED]:
            across = np.cross(z, [*axes, np.ones(3) + np.arange(3)])
            across = across[np.linalg.norm(across, axis=1) > 1e-3]
            sides = [*axes[np.abs(axes @ z) < 1e-6], *across, *-across]
            divisors = [n for n in range(2, fold + 1) if fold % n == 0]
            for own in [f"{kind}{n}" for kind in "CD" for n in divisors] + ["T"]:
                for x in sides[: 1 if own[0] == "C" else None]:
                    x = x / np.linalg.norm(x)
                    frame = np.array([x, np.cross(z, x), z])
                    members = _places(frame.T @ symmetry_group(own) @ frame, group)
                    if members.min() >= 0 and len(members) < len(group):
                        yield own, frame, members


def _places(rotations: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(n,) where each rotation is in the group; -1 if it is not."""
    traces = rotations.reshape(-1, 9) @ group.reshape(-1, 9).T
    return np.where(traces.max(axis=1) > 3 - 1e-6, traces.argmax(axis=1), -1)
