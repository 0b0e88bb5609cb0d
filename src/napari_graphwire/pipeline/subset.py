"""A large run's subset as a run of its own, and that run's results in the rows of the whole."""

from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.core.per_particle import per_particle_fields
from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.io.stack_part import StackPart
from napari_graphwire.micrographs.cleanness import best_micrographs, clearest
from napari_graphwire.micrographs.picking import Picking
from napari_graphwire.micrographs.places import Extraction
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.particle_results import Prepared
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import subset_size


def subset_rows(run: Run) -> np.ndarray | None:
    """Rising random rows, the same for every seed; None if the run needs no subset."""
    if run.prepared or np.isinf(size := subset_size(run.settings)):
        return run.subset
    if len(rows := _eligible(run)) > size:
        return np.sort(np.random.default_rng(0).choice(rows, int(size), replace=False))
    return rows if len(rows) < run.particles.count else None


def _eligible(run: Run) -> np.ndarray:
    """A first map from blobs is made on the clearest picks of the best micrographs."""
    picking, cut = run.picking, run.extraction
    if not (picking and cut) or picking.picker != "blobs" or run.start or run.has_newer_picks:
        return np.arange(run.particles.count)
    own = np.array([picking.index_of.get(stamp, -1) for stamp in cut.stamps])[cut.places[:, 0]]
    best = best_micrographs(picking, np.bincount(own, minlength=picking.count))
    rows = np.flatnonzero(np.isin(own, best))
    return rows[clearest(own[rows])]


def narrowed(run: Run) -> Run:
    """The subset alone, with its results up to the denoised images."""
    rows = subset_rows(run)
    assert rows is not None
    return _narrowed(replace(run, denoised=None, extension=None, reconstruction=None), rows)


def widened(run: Run, before: Run, after: Run) -> Run:
    """`run` with what has changed from `before`, its `narrowed` self, to `after`.

    The other particles keep the values that they had, or get zeros.
    """
    rows = subset_rows(run)
    assert rows is not None
    return _widened(run, before, after, rows, run.particles.count)


def _is_record(value: Any) -> bool:
    """What describes the micrographs stays whole."""
    return is_dataclass(value) and not isinstance(value, Picking | Extraction)


def _narrowed(value: Any, rows: np.ndarray) -> Any:
    match value:
        case Graph():
            return value.among(rows)[0]
        case Rewiring():
            graph, kept = value.graph.among(rows)
            return Rewiring(graph, value.score[kept], value.status[kept], value.round[kept])
        case Decisions():
            return _decisions_among(value, rows)
        case _ if not _is_record(value):
            return value
    changes = {name: _narrowed(field, rows) for name, field in vars(value).items()}
    changes |= {name: getattr(value, name)[rows] for name in per_particle_fields(value)}
    if isinstance(value, Particles):
        table = value.table.iloc[rows].reset_index(drop=True) if len(value.table) else value.table
        ctf = value.ctf and value.ctf.part(rows)
        changes |= {"images": StackPart(value.images, rows), "ctf": ctf, "table": table}
    if isinstance(value, Prepared):  # A repeated image is of no more use than a broken one.
        first_copy = np.where(value.first_copy[rows] == rows, np.arange(len(rows)), -1)
        changes |= {"images": held(value.images), "first_copy": first_copy, "subset": None}
    return replace(value, **changes)


def _widened(whole: Any, before: Any, after: Any, rows: np.ndarray, count: int) -> Any:
    if isinstance(after, Graph):
        return after.renumbered(rows, count)
    if isinstance(after, Rewiring):
        return replace(after, graph=after.graph.renumbered(rows, count))
    if not _is_record(after):
        return after
    changes, marked = {}, per_particle_fields(after)
    for name, new in vars(after).items():
        old, own = getattr(whole, name, None), getattr(before, name, None)
        if new is own:
            changes[name] = old
        elif name in marked:
            fits = old is not None and old.shape[1:] == new.shape[1:]
            filled = np.array(old) if fits else np.zeros((count, *new.shape[1:]), new.dtype)
            filled[rows], changes[name] = new, filled
        else:
            changes[name] = _widened(old, own, new, rows, count)
    if isinstance(after, Prepared):
        changes["subset"] = rows
    return replace(after, **changes)


def _decisions_among(decisions: Decisions, rows: np.ndarray) -> Decisions:
    place = {row: index for index, row in enumerate(rows.tolist())}
    keep, cut = (
        frozenset((place[a], place[b]) for a, b in pairs if a in place and b in place)
        for pairs in (decisions.keep, decisions.cut)
    )
    return Decisions(keep, cut, frozenset(place[row] for row in decisions.excluded & place.keys()))
