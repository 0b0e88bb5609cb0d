"""Decisions name particles by their rows. On micrographs, they follow them to other rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_graphwire.micrographs.decisions import Place
from napari_graphwire.micrographs.growth import with_decisions_of
from napari_graphwire.micrographs.places import Extraction, nearest_free, same_particles
from napari_graphwire.pipeline.decisions import ByPlace, Decisions, decide
from napari_graphwire.pipeline.history import PastRun
from napari_graphwire.pipeline.run import Run


def by_place(decisions: Decisions, extraction: Extraction | None) -> ByPlace:
    """All of them, in a form that means the same for any extraction."""
    waiting = decisions.waiting
    if extraction is None:
        return waiting
    keep, cut = (
        frozenset(_ordered(*map(extraction.place, pair)) for pair in pairs)
        for pairs in (decisions.keep, decisions.cut)
    )
    excluded = waiting.excluded.union(map(extraction.place, decisions.excluded))
    return ByPlace((waiting.keep - cut) | keep, (waiting.cut - keep) | cut, excluded)


def carrier(old: Extraction | None, new: Extraction | None) -> Callable[[Decisions], Decisions]:
    """From the rows of one extraction to those of another. A decision that has none there waits."""
    if old is new or (old and new and old.key == new.key):
        return lambda decisions: decisions
    moved = same_particles(old, new) if old and new else np.zeros(0, int)

    def carry(decisions: Decisions) -> Decisions:
        placed = by_place(decisions, old)
        if new is None or not placed.count:
            return Decisions(waiting=placed)
        ends = {end for pair in placed.keep | placed.cut for end in pair}
        row = _rows(sorted(ends | placed.excluded), old, new, moved)

        def split(pairs: frozenset[tuple[Place, Place]]) -> tuple[list, frozenset]:
            whole = {(a, b) for a, b in pairs if a in row and b in row}
            rest = ((new.place(row[e]) if e in row else e for e in pair) for pair in pairs - whole)
            return [(row[a], row[b]) for a, b in whole], frozenset(_ordered(*each) for each in rest)

        (keep, kept), (cut, dropped) = split(placed.keep), split(placed.cut)
        waiting = Decisions(waiting=ByPlace(kept, dropped, placed.excluded.difference(row)))
        excluded = [row[place] for place in placed.excluded if place in row]
        return decide(waiting, keep=keep, cut=cut, exclude=excluded)

    return carry


def carried_history(
    history: tuple[PastRun, ...], old: Extraction | None, new: Extraction | None
) -> tuple[PastRun, ...]:
    carry = carrier(old, new)
    return tuple(replace(past, decisions=carry(past.decisions)) for past in history)


def with_decisions_from(run: Run, earlier: Run) -> Run:
    """With all the decisions of an `earlier` run on the same input, and over them its own."""
    decisions = carrier(earlier.extraction, run.extraction)(earlier.decisions) | run.decisions
    picking = run.picking
    if picking and earlier.picking:
        picking = with_decisions_of(picking, earlier.picking)
    return run.asked(run.settings, decisions, picking)


def _rows(
    places: list[Place], old: Extraction | None, new: Extraction, moved: np.ndarray
) -> dict[Place, int]:
    """Those that `new` has. A place that had no particle cannot take one that was there before."""
    table = np.array([(index, x, y) for index, (_, x, y) in enumerate(places)])
    stamps = [place[0] for place in places]
    rows, nothing = np.full(len(places), -1), np.zeros(0, int)
    was = rows.copy()
    if old is not None:
        was = nearest_free(
            old.points(stamps, table), old.points(old.stamps, old.places), 0.5, nothing
        )
        rows[was >= 0] = moved[was[was >= 0]]
    points, others = new.points(stamps, table), new.points(new.stamps, new.places)
    rows[was < 0] = nearest_free(points[was < 0], others, new.same_particle_px, moved)
    return {place: row for place, row in zip(places, rows.tolist(), strict=True) if row >= 0}


def _ordered(first: Place, second: Place) -> tuple[Place, Place]:
    return min(first, second), max(first, second)
