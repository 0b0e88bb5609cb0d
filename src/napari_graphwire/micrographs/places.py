"""Where extracted particles came from, and which of two extractions' particles are the same."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from napari_graphwire.micrographs.decisions import PickDecisions, Place
from napari_graphwire.micrographs.picking import Picking

_BETWEEN_MICROGRAPHS = 1e7  # pixels, so that one search serves them all


@dataclass(frozen=True, eq=False)
class Extraction:
    """The picks that a run's particles were cut at. The run's picking may have moved on since.

    Attributes:
        key, stamps, decisions, box, same_particle_px: Those of the picking as it was.
        places: (count, 3) each particle's index into `stamps`, and its x and y there.
        template_resolution: In angstroms, of the map that picked any of them.
    """

    key: str
    stamps: tuple[str, ...]
    decisions: PickDecisions
    places: np.ndarray
    box: int
    same_particle_px: float
    template_resolution: float | None

    @classmethod
    def of(cls, picking: Picking) -> Self:
        assert picking.key is not None
        sizes = picking.box, picking.same_particle_px, picking.template_resolution
        return cls(picking.key, picking.stamps, picking.decisions, picking.places, *sizes)

    def place(self, row: int) -> Place:
        index, x, y = self.places[row].tolist()
        return self.stamps[index], x, y

    def rows_at(self, stamp: str, picks: np.ndarray) -> np.ndarray:
        """(n,) the particle at each of (n, 2) picks on one micrograph, or else -1."""
        index = self.stamps.index(stamp) if stamp in self.stamps else -1
        rows = np.flatnonzero(self.places[:, 0] == index)
        known = dict(zip(map(tuple, self.places[rows, 1:].tolist()), rows.tolist(), strict=True))
        return np.array([known.get(tuple(pick), -1) for pick in picks.tolist()], int)

    def points(self, stamps: list[str] | tuple[str, ...], places: np.ndarray) -> np.ndarray:
        """(n, 3) places on other `stamps` as points among its own; far away if it lacks one."""
        index = np.array([self._index_of.get(stamp, -1) for stamp in stamps], int)
        return np.column_stack([_BETWEEN_MICROGRAPHS * index[places[:, 0]], places[:, 1:]])

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return {stamp: index for index, stamp in reversed(list(enumerate(self.stamps)))}


def same_particles(old: Extraction, new: Extraction, moves: np.ndarray | int = 0) -> np.ndarray:
    """(old count,) each particle's row in `new`, or -1.

    A pick that is in both is itself. Any other is looked for after its (old count, 2) `moves`.
    """
    before, now = new.points(old.stamps, old.places), new.points(new.stamps, new.places)
    rows = nearest_free(before, now, 0.5, np.zeros(0, int))
    before[:, 1:] += moves
    rest = rows < 0
    rows[rest] = nearest_free(before[rest], now, new.same_particle_px, rows[~rest])
    return rows


def nearest_free(
    points: np.ndarray, others: np.ndarray, reach: float, taken: np.ndarray
) -> np.ndarray:
    """(n,) each point's row among the `others` that are not `taken`, or -1.

    The two must be within `reach`, and each must be the nearest to the other.
    """
    free, rows = np.setdiff1d(np.arange(len(others)), taken), np.full(len(points), -1)
    if len(free) and len(points):
        distance, nearest = KDTree(others[free]).query(points)
        is_mutual = KDTree(points).query(others[free[nearest]])[1] == np.arange(len(points))
        rows = np.where(is_mutual & (distance < reach), free[nearest], -1)
    return rows
