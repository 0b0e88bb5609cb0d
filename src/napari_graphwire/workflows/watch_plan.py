"""What a watch does next, for the command line and for napari.

Each micrograph is fitted and picked as it comes. Work on all the particles grows with their number,
so it is done in turns, with a rest after each that grows with it.
"""

import time
from dataclasses import replace

from napari_graphwire.core.pace import duration_text
from napari_graphwire.micrographs.arrivals import Arrivals
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import STEPS, Step
from napari_graphwire.pipeline.staleness import missing_steps

BATCH = 8
"""Micrographs are taken at most so many at a time."""
POLL_SECONDS = 1.0
_FOR_SIZE = 3  # micrographs
_FOR_CLASSES, _FOR_MAP = 250, 1000  # picks
_GROWTH = 1.6  # a search that failed is repeated with so many times the micrographs
_REST = 4  # times as long as the work took


class Rest:
    """Keeps one kind of work to a fifth of the time."""

    def __init__(self) -> None:
        self._start = self._until = time.monotonic()

    @property
    def is_over(self) -> bool:
        return time.monotonic() >= self._until

    def begin(self) -> None:
        self._start = time.monotonic()

    def end(self) -> None:
        self._until = time.monotonic() + _REST * (time.monotonic() - self._start)


class Plan:
    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals, self._rest = arrivals, Rest()
        self._has_begun = False
        self._next_search = 0.0  # micrographs, since a failed search can leave few picks
        self._failed: Picking | None = None

    def last_step(self, run: Run, is_ending: bool = False) -> Step | None:
        """How far to take a run, which has all the micrographs so far. None is to wait."""
        picking, is_quiet = run.picking, is_ending or self._arrivals.is_quiet
        if picking is None or picking is self._failed:
            return None
        if not picking.is_picked:
            if picking.blob or len(picking.used) >= _FOR_SIZE or is_quiet:
                return "pick"
            return None if picking.is_surveyed else "ctf"
        count = len(picking.places)
        if not missing_steps(run):
            return None
        if is_ending:
            return STEPS[-1]
        if has_map(run):
            return STEPS[-1] if is_quiet or self._rest.is_over else None
        has_begun = self._has_begun or run.runs
        is_due = len(picking.used) >= self._next_search if self._next_search else count >= _FOR_MAP
        if has_begun and is_due:
            return STEPS[-1]
        if is_quiet and self._rest.is_over and count >= _FOR_CLASSES:
            return STEPS[-1]
        return "rewire" if count >= _FOR_CLASSES and not has_begun else None

    def begin(self, run: Run, last: Step) -> Run:
        """The run to take there. Until there is a map, the size is found anew on all there is."""
        if last in ("ctf", "pick"):
            return run
        assert run.picking is not None
        self._rest.begin()
        if has_map(run):
            return run
        self._has_begun = True
        if last == STEPS[-1]:
            lacking = _FOR_MAP / max(len(run.picking.places), 1)
            self._next_search = len(run.picking.used) * max(_GROWTH, lacking)
        return replace(run.with_picking(run.picking.resized(None)), start=None)

    def end(self, last: Step) -> None:
        if last not in ("ctf", "pick"):
            self._rest.end()

    def fail(self, picking: Picking) -> None:
        """Nothing is tried until that has changed."""
        self._failed = picking

    def behind_text(self) -> str:
        """Empty while it keeps up."""
        if len(waiting := self._arrivals.waiting) <= BATCH:
            return ""
        late = duration_text(time.monotonic() - min(waiting.values()))
        return f"The watch is {len(waiting):,} micrographs behind. The oldest has waited {late}."


def has_map(run: Run) -> bool:
    """Whether new particles join a reliable one."""
    return run.orientation.reliable if run.orientation else bool(run.start and run.start.reliable)
