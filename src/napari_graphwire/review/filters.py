"""Which edges to show: a stage of the rewiring, limits on the whole graph, and a drawn subset."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from napari_graphwire.compute.blocks import blocks
from napari_graphwire.graph.structures import Status
from napari_graphwire.pipeline.reasons import Reason
from napari_graphwire.review.accuracy import SPURIOUS_DEG
from napari_graphwire.review.placed_graph import PlacedGraph

Stage = Literal["worst", "before", "both", "after"]
EdgeOrder = Literal["edge", "score", "angle", "status"]
MOST_DRAWN = 20_000
WORST_DRAWN = 40
# More line than this, in all, hides the sphere under it.
_MOST_DRAWN_DEG = 90_000
_REMOVED, _KEPT = np.int8(Status.REMOVED), np.int8(Status.KEPT)


@dataclass(frozen=True)
class EdgeFilter:
    """What the user wants to see.

    Attributes:
        stage: The first graph, the rewired one, or every edge of either. "worst" is the last, but
            on the sphere it draws only the `worst_edges`.
        statuses: Those that may be shown.
        reason: The only one that may be shown, or None.
        scores, lengths: Inclusive (low, high) limits, or None.
        round: Look at the graph as it was after this round; None for the end.
        threshold: Look at what this threshold would cut instead.
        limit: The most edges to draw; None for as many as stay legible.
    """

    stage: Stage = "both"
    statuses: frozenset[Status] = frozenset(Status)
    reason: Reason | None = None
    scores: tuple[float, float] | None = None
    lengths: tuple[float, float] | None = None
    round: int | None = None
    threshold: float | None = None
    limit: int | None = None


@dataclass(frozen=True, eq=False)
class FilteredEdges:
    """What a filter leaves.

    Attributes:
        status, reasons: (edges,) at the filter's round or threshold.
        present: (edges,) bool; False for edges that are added only later, or are not looked at.
        passing: (edges,) bool, over the whole graph.
        drawn: The rows to draw: a random sample of the passing edges whose ends have a place.
    """

    status: np.ndarray
    reasons: np.ndarray
    present: np.ndarray
    passing: np.ndarray
    drawn: np.ndarray

    @cached_property
    def counts(self) -> np.ndarray:
        """How many edges have each `Status`, whatever the limits hide."""
        return np.array([np.count_nonzero((self.status == s.value) & self.present) for s in Status])


def filter_edges(placed: PlacedGraph, wanted: EdgeFilter) -> FilteredEdges:
    first = np.zeros(placed.graph.edge_count, bool)
    first[: placed.first_count] = True
    status, present = _state(placed, wanted, first)
    present = present if placed.shown is None else present & placed.shown
    passing = present.copy()
    for hidden in set(Status) - wanted.statuses:
        passing &= status != hidden.value
    reasons = _reasons(placed, wanted, status)
    if wanted.reason is not None:
        passing &= reasons == wanted.reason.value
    if wanted.stage in ("before", "after"):
        passing &= first if wanted.stage == "before" else status != Status.REMOVED
    lengths = wanted.lengths if placed.has_lengths else None
    for values, limits in ((placed.edges.score, wanted.scores), (placed.lengths, lengths)):
        if limits is not None:
            passing &= (values >= limits[0]) & (values <= limits[1])
    drawable, worst = passing, placed.shuffled[:0]
    if shows_worst(placed, wanted):
        worst = worst_edges(placed)
        worst = worst[(passing & (status == _REMOVED))[worst]][:WORST_DRAWN]
        if placed.has_lengths:
            return FilteredEdges(status, reasons, present, passing, worst)
        drawable = passing & (status != _REMOVED)  # They stand in for the density of views.
    drawn, most = placed.shuffled[:0], wanted.limit or MOST_DRAWN
    for block in blocks(len(passing), 10 * most):
        rows = placed.shuffled[block]
        rows = rows[drawable[rows]]
        drawn = np.concatenate([drawn, rows[np.isfinite(placed.lengths[rows])]])[:most]
        if len(drawn) == most:
            break
    if wanted.limit is None and placed.group is not None:
        # An asymmetric unit has less room than the sphere, but is seen closer.
        room = _MOST_DRAWN_DEG / len(placed.group) ** 0.75
        legible = np.searchsorted(np.cumsum(placed.lengths[drawn]), room)
        drawn = drawn[: legible if legible == len(drawn) else max(legible // 100, 1) * 100]
    return FilteredEdges(status, reasons, present, passing, np.concatenate([drawn, worst]))


def shows_worst(placed: PlacedGraph, wanted: EdgeFilter) -> bool:
    """Until the Rewire step there are no cuts to single out, and the whole graph is shown."""
    is_whole = placed.on_sphere and placed.shown is None
    return wanted.stage == "worst" and is_whole and bool(placed.automatic.round.any())


def worst_edges(placed: PlacedGraph) -> np.ndarray:
    """The rows of the edges that were cut, the lowest score first; those between far views lead."""
    rows = placed.suspects[: 2 * placed.first_count]
    rows = rows[(placed.automatic.status[rows] == _REMOVED) & np.isfinite(placed.lengths[rows])]
    far = placed.lengths[rows] > (SPURIOUS_DEG if placed.on_sphere else 0)
    return np.concatenate([rows[far], rows[~far]])


def ordered_edges(
    placed: PlacedGraph, shown: FilteredEdges, by: EdgeOrder, descending: bool
) -> np.ndarray:
    """All rows. Among equals, the most suspicious comes first."""
    order, sign = placed.suspects, -1 if descending else 1
    if by == "score":
        return order[::sign]
    keys = {"edge": placed.graph.source, "angle": placed.lengths}.get(by)
    keys = len(Reason) * shown.status.astype(int) + shown.reasons if keys is None else keys
    return order[np.argsort(sign * keys[order], kind="stable")]


def _reasons(placed: PlacedGraph, wanted: EdgeFilter, status: np.ndarray) -> np.ndarray:
    """In a preview, or before an edge's round has come, only its score has spoken."""
    if wanted.threshold is None and wanted.round is None:
        return placed.reasons
    first, reasons = slice(placed.first_count), placed.reasons.copy()
    stands = reasons[first] == Reason.USER_DECISION.value
    if wanted.threshold is None:
        stands = status[first] == placed.edges.status[first]
    by_score = np.where(status[first] == _REMOVED, Reason.UNDER_THRESHOLD, Reason.OVER_THRESHOLD)
    reasons[first] = np.where(stands, reasons[first], by_score)
    return reasons


def _state(
    placed: PlacedGraph, wanted: EdgeFilter, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    edges = placed.edges
    if wanted.threshold is not None:
        low = edges.score < wanted.threshold
        status = np.where(low, _REMOVED, np.where(first, _KEPT, np.int8(Status.ADDED)))
        status = placed.decisions.applied_to(
            replace(edges, status=status), placed.first_count
        ).status
        return status, first | (status != _REMOVED)
    if wanted.round is None:
        return edges.status, np.ones_like(first)
    done = edges.round <= wanted.round
    return np.where(done, edges.status, _KEPT), first | done
