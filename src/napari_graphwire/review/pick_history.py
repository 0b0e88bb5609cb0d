"""The user's changes to a picking, with undo, and whether a run is still on those picks."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.tables import particle_places
from napari_graphwire.review.history import UndoStack


class PickHistory(UndoStack[Picking]):
    """Only the user's changes are steps. What a picker finds is filled into the steps.

    Attributes:
        extracted: The picking that the run's particles came from.
        places: (count, 3) the micrograph, x and y of each of those particles.
        finished: Whether that run is the last of its job.
        saved: The picking as it was opened, or last saved.
    """

    def __init__(self, picking: Picking) -> None:
        super().__init__(picking)
        self._blobs: Picking | None = None
        self.saved = picking
        self.extracted: Picking | None = None
        self.places = np.zeros((0, 3), int)
        self.finished = False

    @property
    def is_ahead(self) -> bool:
        """Whether the run, if there is one, is on other picks."""
        return self.extracted is None or not _same_picks(self.current, self.extracted)

    @property
    def start(self) -> Picking:
        """Where a job begins. One that stopped after its second picking goes the same way again."""
        blobs, current = self._blobs, self.current
        if blobs and current.picker == "map" and _choices(blobs) == _choices(current):
            return replace(blobs, decisions=current.decisions)
        return current

    def delete_particles(self, rows: Iterable[int]) -> None:
        """Rows mean nothing after another extraction, but places do."""
        self.record(self.current.decide(delete=self.places[list(rows)].tolist()))

    def fill_in(self, source: Picking, result: Picking) -> None:
        """Put `result` in the place of each step that differs from `source` by decisions alone."""
        for at, state in enumerate(self._states):
            if _same_task(state, source):
                own = replace(result, decisions=state.decisions, made_with=None)
                self._states[at] = result if state.decisions == result.decisions else own

    def begin_run(self, picking: Picking, particles: Particles) -> None:
        self.extracted, self.places = picking, particle_places(particles, picking)
        self.finished = False
        if picking.picker == "blobs":
            self._blobs = picking

    def finish(self) -> None:
        self.finished, self._blobs = True, None


def _same_task(a: Picking, b: Picking) -> bool:
    return a.picker == b.picker and _choices(a) == _choices(b) and _same_found(a, b)


def _same_picks(a: Picking, b: Picking) -> bool:
    return a is b or (a.decisions == b.decisions and _same_task(a, b))


def _choices(picking: Picking) -> tuple:
    return picking.flags, picking.is_white, picking.given_diameter


def _same_found(a: Picking, b: Picking) -> bool:
    return a.found is b.found or (
        len(a.found) == len(b.found) and all(map(np.array_equal, a.found, b.found))
    )
