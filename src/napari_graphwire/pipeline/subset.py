"""A large run's subset as a run of its own, and that run's results in the rows of the whole."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_graphwire.core.particles import Particles
from napari_graphwire.graph.structures import Graph, Rewiring
from napari_graphwire.io.stack_part import StackPart
from napari_graphwire.pipeline.decisions import Decisions
from napari_graphwire.pipeline.lazy_images import held
from napari_graphwire.pipeline.run import Run
from napari_graphwire.pipeline.settings import subset_size

_POSE_FIELDS = "poses", "origins", "trust", "weight", "half", "class_number"


def drawn_subset(run: Run) -> np.ndarray | None:
    """Rising random rows, the same for every seed; None if the run needs no subset."""
    count, size = run.particles.count, subset_size(run.settings)
    if count <= size:
        return None
    return np.sort(np.random.default_rng(0).choice(count, int(size), replace=False))


def some_particles(particles: Particles, rows: np.ndarray) -> Particles:
    table = particles.table
    return replace(
        _at(particles, rows, "poses", "origins"),
        images=StackPart(particles.images, rows),
        ctf=particles.ctf and particles.ctf.part(rows),
        table=table.iloc[rows].reset_index(drop=True) if len(table) else table,
    )


def narrowed(run: Run) -> Run:
    """The subset alone, with its results up to the poses."""
    rows, prepared = run.subset, run.prepared
    assert rows is not None and prepared is not None
    prepared = replace(
        _at(prepared, rows, "origins", "coefficients", "left_out"),
        images=held(prepared.images),
        first_copy=np.where(prepared.first_copy[rows] == rows, np.arange(len(rows)), -1),  # no use
        subset=None,
    )
    found = run.orientation and _at(run.orientation, rows, *_POSE_FIELDS)
    return Run(
        some_particles(run.particles, rows),
        run.settings,
        _decisions_among(run.decisions, rows),
        prepared,
        run.graph and run.graph.among(rows)[0],
        run.scores,
        run.rewiring and _edges_among(run.rewiring, rows),
        found and replace(found, edges=_edges_among(found.edges, rows)),
        classes_2d=run.classes_2d and _at(run.classes_2d, rows, "number", "angle", "mirrored"),
    )


def whole_graph(run: Run, graph: Graph) -> Graph:
    """A graph on the subset, in the rows of the whole."""
    assert run.subset is not None
    return graph.renumbered(run.subset, run.particles.count)


def whole_edges(run: Run, edges: Rewiring) -> Rewiring:
    return replace(edges, graph=whole_graph(run, edges.graph))


def spread(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """(count, ...) zeros, with `values` at `rows`."""
    whole = np.zeros((count, *values.shape[1:]), values.dtype)
    whole[rows] = values
    return whole


def _at(value: Any, rows: np.ndarray, *names: str) -> Any:
    """A dataclass with only some rows of the named fields."""
    fields = {name: getattr(value, name) for name in names}
    return replace(value, **{name: v[rows] for name, v in fields.items() if v is not None})


def _edges_among(edges: Rewiring, rows: np.ndarray) -> Rewiring:
    graph, kept = edges.graph.among(rows)
    return Rewiring(graph, edges.score[kept], edges.status[kept], edges.round[kept])


def _decisions_among(decisions: Decisions, rows: np.ndarray) -> Decisions:
    place = {row: index for index, row in enumerate(rows.tolist())}
    keep, cut = (
        frozenset((place[a], place[b]) for a, b in pairs if a in place and b in place)
        for pairs in (decisions.keep, decisions.cut)
    )
    return Decisions(keep, cut, frozenset(place[row] for row in decisions.excluded & place.keys()))
