"""Why the worst edges were made at all, in groups that can be acted on together."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from napari_graphwire.core.symmetry import symmetry_group
from napari_graphwire.graph.structures import Graph, Status
from napari_graphwire.graph.transport import arcs_of, edge_products, neighbor_means
from napari_graphwire.images.components import matching_signals
from napari_graphwire.pipeline.decisions import Decisions, decide
from napari_graphwire.pipeline.edge_weights import relative_scores
from napari_graphwire.pipeline.run import Run
from napari_graphwire.poses.audit import agreeing_edges
from napari_graphwire.poses.pose_graph import TRUSTED

WORST = 1000  # edges
_JUNK_TRUST = 0.1
_LOOSE = 0.1  # of the median particle's mean score; a box with less fits none of its neighbours
_ALIKE = 0.25  # averages are alike if they are more so than this share of the kept edges' are


class Cause(IntEnum):
    JUNK = 0
    LOOK_ALIKE = 1
    NOISE = 2
    RIGHT = 3


_WORDS = {
    Cause.JUNK: ("Junk", "They touch {boxes:,} boxes that {why}.", "Exclude these boxes"),
    Cause.LOOK_ALIKE: (
        "Views that look alike",
        "Their ends' averages match, but {apart}.",
        "Cut for good",
    ),
    Cause.NOISE: ("Plain noise", "Only the noise of their ends matched.", "Cut for good"),
    Cause.RIGHT: ("Right after all", "The poses bear them out.", "Keep them"),
}


@dataclass(frozen=True, eq=False)
class Group:
    """Some of the worst edges.

    Attributes:
        rows: In the first graph, the worst first.
        particles: The junk that they touch, or else all their ends.
        choices: The manual decisions that `action` stands for, as `decide` takes them.
    """

    cause: Cause
    rows: np.ndarray
    particles: np.ndarray
    title: str
    text: str
    action: str
    choices: dict[str, Any]


class Causes:
    """For the first edges of a rewired run. Refined poses of a reliable map have a say too."""

    def __init__(self, run: Run) -> None:
        assert run.graph is not None and run.rewiring is not None
        self.run, first = run, slice(run.graph.edge_count)
        self.graph, self.scores = run.rewiring.graph.select(first), run.rewiring.score[first]
        self.is_cut = run.rewiring.status[first] == Status.REMOVED
        found = run.orientation
        self.posed = found if found and found.reliable and run.settings.refine else None

    @cached_property
    def is_junk(self) -> np.ndarray:
        """(count,) for each box."""
        if self.posed:
            return self.posed.trust < _JUNK_TRUST
        degree = self.graph.degree()
        mean = self.graph.degree(self.scores) / np.maximum(degree, 1)
        is_loose = mean < _LOOSE * np.median(mean[degree > 0])
        return is_loose | (self.run.realigned.fit < TRUSTED if self.run.realigned else False)

    @cached_property
    def likeness(self) -> np.ndarray:
        """(edges,) the correlation of the two ends' averages, without their round parts."""
        prepared, graph = self.run.prepared, self.run.graph
        assert prepared is not None and graph is not None
        k = prepared.frequencies
        signals = matching_signals(prepared.coefficients, prepared.signal_power)[0] * (k > 0)
        means = neighbor_means(arcs_of(graph), relative_scores(self.scores), signals, k)
        means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-12
        return edge_products(graph, means, means, k)[:, 0]

    @cached_property
    def _least_likeness(self) -> float:
        return float(np.quantile(self.likeness[~self.is_cut], _ALIKE))

    def is_alike(self, rows: np.ndarray) -> np.ndarray:
        return self.likeness[rows] >= self._least_likeness

    def is_right(self, edges: Graph) -> np.ndarray:
        """(edges,) whether trusted poses bear each out."""
        right = np.zeros(edges.edge_count, bool)
        for part in self.run.each_class() if self.posed else ():
            assert part.orientation is not None
            poses, trust = part.orientation.poses, part.orientation.trust
            is_sure = np.minimum(trust[edges.source], trust[edges.target]) >= TRUSTED
            right |= is_sure & agreeing_edges(edges, poses, symmetry_group(part.symmetry))
        return right

    def of(self, rows: np.ndarray) -> np.ndarray:
        """(rows,) the `Cause` of each."""
        edges = self.graph.select(rows)
        touches = self.is_junk[edges.source] | self.is_junk[edges.target]
        tests = [touches, self.is_right(edges), self.is_alike(rows)]
        return np.select(tests, [Cause.JUNK, Cause.RIGHT, Cause.LOOK_ALIKE], Cause.NOISE)

    def groups(self, decisions: Decisions) -> list[Group]:
        """Of the `WORST` edges that were cut and are not yet decided, the largest group first."""
        decided = np.logical_or(*decisions.kept_and_cut(self.graph))
        rows = np.flatnonzero(self.is_cut & ~decided)
        rows = rows[np.argsort(self.scores[rows], kind="stable")[:WORST]]
        causes = self.of(rows)
        found = (self._group(Cause(cause), rows[causes == cause]) for cause in np.unique(causes))
        return sorted(found, key=lambda group: -len(group.rows))

    def _group(self, cause: Cause, rows: np.ndarray) -> Group:
        pairs = np.column_stack([self.graph.source[rows], self.graph.target[rows]])
        ends, (title, text, action) = np.unique(pairs), _WORDS[cause]
        choices: dict[str, Any] = {"keep" if cause == Cause.RIGHT else "cut": pairs.tolist()}
        if cause == Cause.JUNK:
            ends = ends[self.is_junk[ends]]
            choices = {"exclude": ends.tolist()}
        text = text.format(
            boxes=len(ends),
            why="fit no view of the map" if self.posed else "fit none of their neighbours",
            apart="the poses differ" if self.posed else "the paths between them disagree",
        )
        return Group(cause, rows, ends, title, text, action, choices)

    def change_text(self, before: Decisions, group: Group) -> str:
        """What acting on a group does to the images' graph."""
        assert self.run.rewiring is not None
        first = self.graph.edge_count
        old, new = (
            np.count_nonzero(each.applied_to(self.run.rewiring, first).status != Status.REMOVED)
            for each in (before, decide(before, **group.choices))
        )
        count, graph = len(group.rows), f"The graph goes from {old:,} to {new:,} edges."
        if group.cause == Cause.JUNK:
            return f"Excluded {len(group.particles):,} boxes, with {count:,} bad edges. {graph}"
        if group.cause == Cause.RIGHT:
            return f"Kept {count:,} edges. {graph}"
        return f"Cut {count:,} edges for good. They now have no weight, and no pose restores them."
